"""The rigid and affine search for shapes and sparse sets, which have no usable normals."""

from zacreg.search.points.search import PointSearch

__all__ = ["PointSearch"]
