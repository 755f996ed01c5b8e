"""The mean and the modes of many specimens of one shape."""

from zacreg.populations.building import atlas
from zacreg.populations.result import Atlas

__all__ = ["Atlas", "atlas"]
