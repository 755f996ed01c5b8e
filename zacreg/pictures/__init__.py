"""Masks, label images, photographs, drawings and contours, as points.

A point is (x, y), or (x, y, z): its pixel is ``image[y, x]``, or ``volume[z, y, x]``.
"""

from zacreg.pictures.outlines import is_picture, outline

__all__ = ["is_picture", "outline"]
