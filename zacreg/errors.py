"""How a caller hears of bad or doubtful input."""

import os
import sys
import warnings


class InputError(ValueError):
    """An argument or file cannot be used. The message names it, the cause and the cure."""


def warn_caller(message: str) -> None:
    """Warn at the first line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
