"""The rigid and affine search for scans, which are dense enough to have normals."""

from zacreg.search.surfaces.search import SurfaceSearch, are_surfaces

__all__ = ["SurfaceSearch", "are_surfaces"]
