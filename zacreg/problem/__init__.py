"""One registration to solve: the checked sets, what is known of their points, and the model."""

from zacreg.problem.problem import Fit, Problem

__all__ = ["Fit", "Problem"]
