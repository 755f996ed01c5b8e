"""Improving a transform that is roughly right: the refiner, its residuals, and the alternation."""
