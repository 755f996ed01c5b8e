"""Gaussian splats, as 3D Gaussian Splatting stores them.

``rot_0`` to ``rot_3`` are a quaternion with w first, ``scale_*`` are logarithms of the radii, and
``f_rest_*`` are spherical harmonics of degree 1 and up, one colour after another.
"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats, even_directions
from zacreg.io.fields import Fields

_TURNS = [f"rot_{place}" for place in range(4)]
_SCALES = [f"scale_{place}" for place in range(3)]


def are_splats(fields: Fields) -> bool:
    return {*_TURNS, *_SCALES[:2]} <= fields.keys()


def is_shading(name: str) -> bool:
    return name.startswith("f_rest_")


def turned(fields: Fields, slopes: Floats) -> Fields:
    """The fields that change where space has these Jacobians: one, or one for each splat."""
    from scipy.spatial.transform import Rotation

    scales = [name for name in _SCALES if name in fields]
    logs = np.stack([fields[name] for name in scales], axis=1, dtype=np.float64)
    given = np.stack([fields[name] for name in _TURNS], axis=1, dtype=np.float64)
    usable = np.isfinite(given).all(axis=1) & given.any(axis=1) & (np.abs(logs) < 300).all(axis=1)
    sound = np.reshape(usable, (-1, 1))
    turns = Rotation.from_quat(np.roll(np.where(sound, given, [1, 0, 0, 0]), -1, axis=1))
    left, stretch, right = np.linalg.svd(slopes)
    if np.allclose(stretch, stretch[:, :1], rtol=1e-6, atol=0):
        frames, moved_logs = left @ right @ turns.as_matrix(), logs + np.log(stretch[:, :1])
    else:  # An ellipsoid stays one, with other axes. A flat splat has no third radius.
        radii = np.zeros((len(logs), 3))
        radii[:, : len(scales)] = np.exp(np.where(sound, logs, 0))
        frames, radii, _ = np.linalg.svd(slopes @ turns.as_matrix() * radii[:, None])
        moved_logs = np.log(np.maximum(radii[:, : len(scales)], 1e-300))
    frames[:, :, 2] *= np.sign(np.linalg.det(frames))[:, None]
    quaternions = np.roll(Rotation.from_matrix(frames).as_quat(), 1, axis=1)
    changed = np.where(sound, np.hstack([quaternions, moved_logs]), np.hstack([given, logs]))
    shading = _turned_shading(fields, (left @ right)[0]) if len(slopes) == 1 else {}
    return dict(zip(_TURNS + scales, changed.T, strict=True)) | shading


def _turned_shading(fields: Fields, turn: Floats) -> Fields:
    """Coefficients that show, from each turned direction, what the old ones did from the old."""
    names = [f"f_rest_{place}" for place in range(sum(map(is_shading, fields)))]
    if len(names) not in (9, 24, 45) or not fields.keys() >= set(names):
        return {}
    count = len(names) // 3
    views = even_directions(64)
    before, after = (_harmonics(each)[:, :count] for each in (views, views @ turn.T))
    mixing = np.linalg.lstsq(after, before, rcond=None)[0]
    old = np.array([fields[name] for name in names]).reshape(3, count, -1)
    return dict(zip(names, (mixing @ old).reshape(len(names), -1), strict=True))


def _harmonics(views: Floats) -> Floats:
    """The real harmonics of degrees 1 to 3, with Condon and Shortley's signs."""
    x, y, z = views.T
    terms = [
        *((3 / 4, term) for term in (-y, z, -x)),
        (15 / 4, x * y),
        (15 / 4, -y * z),
        (5 / 16, 3 * z * z - 1),
        (15 / 4, -x * z),
        (15 / 16, x * x - y * y),
        (35 / 32, -y * (3 * x * x - y * y)),
        (105 / 4, x * y * z),
        (21 / 32, -y * (5 * z * z - 1)),
        (7 / 16, z * (5 * z * z - 3)),
        (21 / 32, -x * (5 * z * z - 1)),
        (105 / 16, z * (x * x - y * y)),
        (35 / 32, -x * (x * x - 3 * y * y)),
    ]
    return np.column_stack([np.sqrt(weight / np.pi) * term for weight, term in terms])
