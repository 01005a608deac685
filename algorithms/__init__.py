"""Drivers that iterate around the models, and their results."""
