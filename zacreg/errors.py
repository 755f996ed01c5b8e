"""The error that bad input raises."""


class InputError(ValueError):
    """An argument or file cannot be used. The message names it, the cause and the cure."""
