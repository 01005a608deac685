"""Compiled path search and the store of generated paths."""
