"""The battery limit: its conditions, and the penalties that meet them."""
