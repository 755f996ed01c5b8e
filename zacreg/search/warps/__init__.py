"""The non-rigid search: a Gaussian-process warp, chosen by its marginal likelihood."""

from zacreg.search.warps.search import WarpSearch

__all__ = ["WarpSearch"]
