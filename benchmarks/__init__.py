"""Measures of speed, memory and quality. Run each from the top of the checkout, with `-m`."""
