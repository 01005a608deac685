"""A grid of scenarios, what identifies each, and the table of their outcomes."""
