"""The libraries of the [pictures] extra."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from zacreg.errors import InputError


def library(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as cause:
        package = name.partition(".")[0].replace("skimage", "scikit-image")
        raise InputError(
            f"this picture needs the package {package}, from zacreg's [pictures] extra: "
            f"pip install {package}"
        ) from cause
