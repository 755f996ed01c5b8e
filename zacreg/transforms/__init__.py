"""Transforms: each applies, inverts and saves itself. Linear ones have their fits here too."""

from zacreg.transforms.base import Transform
from zacreg.transforms.linear import AffineTransform, RigidTransform
from zacreg.transforms.warp import InverseWarp, Warp

__all__ = [
    "AffineTransform",
    "InverseWarp",
    "RigidTransform",
    "Transform",
    "Warp",
]
