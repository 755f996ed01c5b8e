"""Turning what has a direction, so that it follows the points."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.io import splats
from zacreg.io.fields import NORMALS, Fields, attribute_names, bare_name, is_number, like
from zacreg.transforms import AffineTransform, Transform

_NORMAL = re.compile(r"n|v?n|.*normals?|norms?")
_DIRECTED = re.compile(
    r"yaw|pitch|roll|heading|bearing|dip(dir\w*)?|theta|omega|phi|kappa|angle"
    r"|(orient|rotation|direction|quat|tangent|velocit|displacement|covarian|tensor|vector)\w*"
    r"|(rot|cov|dir|vel|flow|pose|extrinsic)s?\d*|\w*normals?\d*"
)


def slopes(transform: Transform, places: Floats) -> Floats:
    """The (n, d, d) Jacobians, or (1, d, d) if one serves every place."""
    if isinstance(transform, AffineTransform):
        return transform.matrix[None, :-1, :-1]
    return transform.jacobian(np.nan_to_num(places, posinf=0, neginf=0))


def nearest_turn(transform: Transform, place: Floats) -> Floats:
    """The rotation that is most like ``transform`` at one place."""
    left, _, right = np.linalg.svd(slopes(transform, place[None])[0])
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return left @ right


def turned_vectors(vectors: Floats, places: Floats, transform: Transform) -> Floats:
    return (slopes(transform, places) @ vectors[..., None])[..., 0]


def turned_normals(normals: Floats, places: Floats, transform: Transform) -> Floats:
    """Normals follow the inverse transpose of the Jacobian, and keep their length."""
    with np.errstate(invalid="ignore"):
        if isinstance(transform, AffineTransform):
            turned = normals @ np.linalg.pinv(transform.matrix[:-1, :-1])
        else:
            local = slopes(transform, places)
            local[np.linalg.det(local) == 0] = np.eye(transform.dim)
            turned = np.linalg.solve(local.swapaxes(1, 2), normals[..., None])[..., 0]
        before, after = np.linalg.norm(normals, axis=1), np.linalg.norm(turned, axis=1)
        return turned * (before / np.where(after > 0, after, 1))[:, None]


def turned_fields(fields: Fields, places: Floats, transform: Transform) -> tuple[Fields, list[str]]:
    """The fields after a move, and the names of those that seem to need one and got none."""
    turned: Fields = {}
    if names := attribute_names(fields, NORMALS, transform.dim):
        normals = np.stack([fields[name] for name in names], axis=1, dtype=np.float64)
        turned |= dict(zip(names, turned_normals(normals, places, transform).T, strict=True))
    for name, values in fields.items():
        if is_number(values) and values.shape == places.shape and is_normal(name):
            turned[name] = turned_normals(values.astype(np.float64), places, transform)
    if transform.dim == 3 and splats.are_splats(fields):
        turned |= splats.turned(fields, slopes(transform, places))
    rest = {name: values for name, values in fields.items() if name not in turned}
    turned = {name: like(values, fields[name]) for name, values in turned.items()}
    return fields | turned, left_behind(rest, transform)


def is_normal(name: str) -> bool:
    return bool(_NORMAL.fullmatch(bare_name(name.rpartition(".")[2])))


def left_behind(fields: Fields, transform: Transform) -> list[str]:
    """The fields that are named like directions, or like a second x and y."""
    names = [name for name, values in fields.items() if is_number(values) and values.any()]
    only_shifts = isinstance(transform, AffineTransform) and np.array_equal(
        transform.matrix[:-1, :-1], np.eye(transform.dim)
    )
    families: dict[str, dict[str, str]] = defaultdict(dict)
    for name in fields:
        for letter in re.finditer("[xyzw]", lower := name.lower()):
            families[f"{lower[: letter.start()]}*{lower[letter.end() :]}"][letter[0]] = name
    paired = {
        name for group in families.values() if {"x", "y"} <= group.keys() for name in group.values()
    }
    return [
        name
        for name in names
        if name in paired
        or (fields[name].dtype.kind == "f" and _are_vectors(name, fields[name], transform.dim))
        or (not only_shifts and (_DIRECTED.fullmatch(bare_name(name)) or splats.is_shading(name)))
    ]


def _are_vectors(name: str, values: Floats, dim: int) -> bool:
    plain = re.search("colou?r|rgb|uv|tex|tcoord|feat|desc", name.lower())
    return values.ndim > 1 and values.shape[-1] == dim and not plain
