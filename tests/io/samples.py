"""Points, a pose and small tools that the tests of each family of formats share."""

import numpy as np
from scipy.spatial.transform import Rotation

from zacreg import RigidTransform
from zacreg.io.formats import read_cloud, write_cloud

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-5, 5, (12, 3)).astype(np.float32).astype(float)
UNIT = Rotation.random(12, RNG).apply([0, 0, 1])
RGB = RNG.integers(0, 256, (12, 3), np.uint8)
FACES = np.arange(12).reshape(-1, 3)
TURN = Rotation.from_rotvec([0.4, 1, -2])
POSE = RigidTransform(TURN.as_matrix(), [5, 8, 3])
FLIP = np.array([-1, -1, 1])


def moved(path, out, transform=POSE, columns=None):
    write_cloud(read_cloud(path, columns).moved(transform), path.with_name(out))
    return path.with_name(out)


def lines(rows, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in np.asarray(rows).tolist())


def volume(points, triangles):
    """Of a closed surface whose faces turn outwards."""
    return np.linalg.det(points[triangles]).sum() / 6
