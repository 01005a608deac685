"""One interface to every solver."""
