"""A pose as one line of a trajectory, in the forms of the TUM RGB-D and KITTI benchmarks."""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.errors import InputError

TUM_SUFFIX, KITTI_SUFFIX = ".tum", ".kitti"
_ROUNDED = 1e-3  # How far a printed rotation, or quaternion, may be from unit length.


def kitti_line(matrix: Floats) -> str:
    """The top three rows of the homogeneous matrix. A 2-D pose lies in the plane z = 0."""
    return " ".join(map(repr, _solid(matrix)[:3].ravel().tolist())) + "\n"


def tum_line(matrix: Floats, time: float = 0.0) -> str:
    """time x y z qx qy qz qw."""
    from scipy.spatial.transform import Rotation

    pose = _solid(matrix)
    quaternion = Rotation.from_matrix(pose[:3, :3]).as_quat()
    numbers = [float(time), *pose[:3, 3].tolist(), *quaternion.tolist()]
    return " ".join(map(repr, numbers)) + "\n"


def tum_matrix(numbers: Floats) -> Floats:
    """The 4×4 matrix of such a line's eight numbers."""
    from scipy.spatial.transform import Rotation

    if not abs(np.linalg.norm(numbers[4:]) - 1) < _ROUNDED:
        raise InputError("its eight numbers are no TUM pose: the last four are no unit quaternion")
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(numbers[4:]).as_matrix(), numbers[1:4]
    return matrix


def _solid(matrix: Floats) -> Floats:
    axes = [0, 1, 3] if len(matrix) == 3 else [0, 1, 2, 3]
    pose = np.eye(4)
    pose[np.ix_(axes, axes)] = matrix
    turn = pose[:3, :3]
    if np.abs(turn @ turn.T - np.eye(3)).max() > _ROUNDED or np.linalg.det(turn) < 0:
        raise InputError(
            "a trajectory holds turns and shifts alone, and this transform also scales, shears or "
            "mirrors: save it as .json"
        )
    return pose
