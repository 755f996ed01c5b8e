"""The search for a warp. Each kind of warp has a test of its own, which refines and scores."""

from zacreg.search.warps.search import WarpSearch

__all__ = ["WarpSearch"]
