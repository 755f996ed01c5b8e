"""Point files in and out."""

from zacreg.io.points import read_points, write_points

__all__ = ["read_points", "write_points"]
