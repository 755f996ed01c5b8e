"""Draw the sample point sets in this folder: ``make shapes``."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import zacreg

# Name: (points, control polygon). A vertex marked ! stays a corner; the rest are rounded.
OUTLINES = {
    "bird": (
        120,
        """100,70! 87,74 82,84 70,84 63,73 56,65! 52,84 36,102 14,110! 22,96! 12,94! 24,82!
        16,78! 30,68 36,56! 22,46 -6,44! 6,35! -2,22! 26,32 42,24 51,24! 48,8! 64,8! 55,12!
        58,25! 74,32 85,50 86,65!""",
    ),
    "cat": (
        140,
        """20,0! 10,0 11,8 19,9! 19,28 11,44 17,61! 5,65 1,74! 6,80 8,87! 6,103! 18,93! 27,93!
        37,103! 38,84 38,70 54,60 68,42 71,22 68,10! 82,10 86,24 78,42 80,58 92,64 96,57 87,52
        88,42 96,24 90,3 70,0 38,0! 35,7 44,10! 36,18 33,30! 29,14 29,0!""",
    ),
    "fish": (
        110,
        """0,32! 8,46 24,55 34,57! 44,72 64,80! 59,66 60,53! 74,46 84,42! 96,58 114,68! 105,50
        100,37 104,26 110,16! 95,21 84,31! 74,25 68,22! 71,10! 56,17! 42,14! 43,0! 28,14!
        12,17 3,23! 13,29!""",
    ),
    "hand": (
        150,
        """30,0! 29,14 16,28 6,44 -4,54 3,61 16,51 26,40 29,54 22,80 19,96 28,99 33,82 39,62
        42,62 42,88 43,107 53,107 53,88 53,63 56,62 62,84 67,100 76,97 71,78 66,58 69,56
        79,70 86,80 93,74 84,60 74,42 71,22 63,12 63,0!""",
    ),
    "key": (
        100,
        """40,38! 36,52 20,58 4,50 -3,32 4,14 20,6 36,12 40,26! 66,26! 66,12! 76,12! 76,20! 85,20!
        85,2! 100,2! 100,26! 108,26 112,32 108,38 100,38!""",
    ),
}

# A toy rabbit, z up, in metres: ellipsoids as (centre, radii, turns about x, y and z in degrees).
RABBIT = [
    ((0, 0, 0.050), (0.062, 0.042, 0.045), (0, -15, 0)),
    ((0.036, 0, 0.062), (0.032, 0.031, 0.040), (0, 15, 0)),
    ((0.060, -0.008, 0.112), (0.031, 0.023, 0.023), (0, 15, -30)),
    ((0.082, -0.021, 0.104), (0.013, 0.012, 0.010), (0, 0, -30)),
    ((0.060, -0.029, 0.119), (0.005, 0.005, 0.005), (0, 0, 0)),
    ((0.078, 0.000, 0.119), (0.005, 0.005, 0.005), (0, 0, 0)),
    ((0.042, 0.012, 0.158), (0.012, 0.006, 0.038), (-12, -12, 0)),
    ((0.022, -0.026, 0.144), (0.012, 0.006, 0.038), (25, -48, 0)),
    ((-0.018, -0.032, 0.034), (0.036, 0.019, 0.031), (0, 20, 0)),
    ((-0.018, 0.032, 0.034), (0.036, 0.019, 0.031), (0, 20, 0)),
    ((0.008, -0.044, 0.008), (0.034, 0.011, 0.008), (0, 0, -15)),
    ((0.004, 0.042, 0.008), (0.034, 0.011, 0.008), (0, 0, 8)),
    ((0.066, -0.020, 0.046), (0.026, 0.009, 0.009), (0, 20, -15)),
    ((0.054, 0.016, 0.022), (0.011, 0.010, 0.026), (0, -12, 0)),
    ((-0.070, 0.004, 0.036), (0.016, 0.016, 0.016), (0, 0, 0)),
]

# A figure that faces -y, in metres. Bone: (parent, joint, far end, the radii at both).
TRUNK = {
    "belly": (None, (0, 0, 0.98), (0, -0.02, 1.15), (0.135, 0.135)),
    "chest": ("belly", (0, -0.02, 1.15), (0, 0.01, 1.36), (0.13, 0.14)),
    "head": ("chest", (0, 0.01, 1.5), (0, -0.03, 1.68), (0.045, 0.105)),
    "nose": ("head", (0, -0.1, 1.67), (0, -0.17, 1.65), (0.03, 0.02)),
}
LIMBS = {
    "arm": ("chest", (0.15, 0.01, 1.41), (0.44, 0.03, 1.33), (0.06, 0.045)),
    "forearm": ("arm", (0.44, 0.03, 1.33), (0.78, -0.04, 1.25), (0.045, 0.033)),
    "thigh": ("belly", (0.09, 0.02, 0.92), (0.17, -0.02, 0.5), (0.09, 0.06)),
    "shin": ("thigh", (0.17, -0.02, 0.5), (0.22, 0.03, 0.07), (0.06, 0.04)),
    "foot": ("shin", (0.22, 0.04, 0.05), (0.25, -0.16, 0.03), (0.045, 0.033)),
}
# Degrees about x, y and z at each joint.
POSE = {
    "chest": (10, 8, 15),
    "head": (0, -10, 20),
    "left arm": (0, -55, 0),
    "left forearm": (0, -60, 0),
    "right arm": (0, -45, 15),
    "right forearm": (0, 0, 75),
    "left thigh": (-60, -20, 0),
    "left shin": (80, 0, 0),
    "right thigh": (15, 0, 0),
}


def outline(count, polygon):
    """``count`` points, evenly spaced along the rounded polygon."""
    words = polygon.split()
    vertices = [[float(x) for x in word.rstrip("!").split(",")] for word in words]
    curve = np.repeat(vertices, [3 if word.endswith("!") else 1 for word in words], axis=0)
    for _ in range(5):  # Chaikin's corner cutting.
        ahead = np.roll(curve, -1, axis=0)
        curve = np.stack([3 * curve + ahead, curve + 3 * ahead], axis=1).reshape(-1, 2) / 4
    curve = np.vstack([curve, curve[:1]])
    along = np.r_[0, np.hypot(*np.diff(curve, axis=0).T).cumsum()]
    stops = np.linspace(0, along[-1], count, endpoint=False)
    points = np.column_stack([np.interp(stops, along, axis) for axis in curve.T])
    return (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()


def cluttered_pair(shape, rng):
    """Two noisy copies, turned and scaled apart, each among its own outliers."""
    turn = Rotation.from_euler("z", 130, degrees=True).as_matrix()[:2, :2]
    pose = zacreg.RigidTransform(turn, [-1.4, 0.1], 1.25)

    def cluttered():
        outliers = rng.uniform(shape.min(axis=0) - 0.1, shape.max(axis=0) + 0.1, (90, 2))
        return rng.permutation(np.vstack([shape + rng.normal(0, 0.003, shape.shape), outliers]))

    return pose.inverse()(cluttered()), cluttered(), pose


def distance_to_rabbit(points):
    """Roughly the signed distance: the ellipsoids blended, under a ripple of fur."""
    blend, total = 0.003, 0.0
    for centre, radii, turns in RABBIT:
        local = (points - centre) @ Rotation.from_euler("xyz", turns, degrees=True).as_matrix()
        level = np.linalg.norm(local / radii, axis=1)
        slope = np.linalg.norm(local / np.square(radii), axis=1)
        total = total + np.exp(-level * (level - 1) / slope / blend)
    waves = np.random.default_rng(1).normal(0, 150, (3, 12))
    return -blend * np.log(total) + 0.00025 * np.sin(points @ waves + np.arange(12)).sum(axis=1)


def range_scan(azimuth, elevation, roll, rng):
    """What a pinhole range camera sees, in its own frame, and that frame's pose."""
    facing = Rotation.from_euler("ZXZ", [azimuth, 90 - elevation, roll], degrees=True).as_matrix()
    camera = zacreg.RigidTransform(facing, [0.005, 0, 0.09] + 0.5 * facing[:, 2])
    across, up = np.meshgrid(*2 * [np.linspace(-0.25, 0.25, 250)])
    rays = np.column_stack([across.ravel(), up.ravel(), -np.ones(across.size)])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    ranges, gaps = np.full(len(rays), 0.35), np.ones(len(rays))
    for _ in range(60):  # Rays that graze the surface never arrive, as with a real scanner.
        moving = (np.abs(gaps) > 1e-5) & (ranges < 0.65)
        gaps[moving] = distance_to_rabbit(camera(ranges[moving, None] * rays[moving]))
        ranges[moving] += 0.8 * gaps[moving]
    ranges += rng.normal(0, 0.0001, len(ranges))
    return (ranges[:, None] * rays)[np.abs(gaps) <= 1e-5], camera


def figure_bones():
    """The trunk's bones, and the limbs' on both sides."""
    bones = dict(TRUNK)
    for side, mirror in (("left", np.ones(3)), ("right", np.array([-1, 1, 1]))):
        for name, (parent, start, end, radii) in LIMBS.items():
            parent = parent if parent in TRUNK else f"{side} {parent}"
            bones[f"{side} {name}"] = parent, start * mirror, end * mirror, radii
    return bones


def posed_figure(rng, count=8000):
    """Points on a figure of rounded cones, and the same points in another pose."""
    bones = figure_bones()
    starts, ends, radii = (np.array([bone[at] for bone in bones.values()]) for at in (1, 2, 3))

    def distances(points):
        axes, offsets = ends - starts, points[:, None] - starts
        along = np.clip((offsets * axes).sum(axis=2) / np.square(axes).sum(axis=1), 0, 1)
        across = np.linalg.norm(offsets - along[..., None] * axes, axis=2)
        return across - radii[:, 0] - along * (radii[:, 1] - radii[:, 0])

    def distance(points):
        return -0.01 * np.log(np.exp(-distances(points) / 0.01).sum(axis=1))

    points = rng.uniform([-0.9, -0.3, -0.05], [0.9, 0.2, 1.85], (50 * count, 3))
    points = points[np.abs(distance(points)) < 0.012][:count]
    for _ in range(3):
        slopes = [(distance(points + 1e-5 * way) - distance(points)) / 1e-5 for way in np.eye(3)]
        points -= (distance(points) * slopes / np.square(slopes).sum(axis=0)).T

    poses = {None: zacreg.RigidTransform(np.eye(3), np.zeros(3))}
    for name, (parent, joint, _, _) in bones.items():
        turn = Rotation.from_euler("xyz", POSE.get(name, (0, 0, 0)), degrees=True).as_matrix()
        poses[name] = poses[parent] @ zacreg.RigidTransform(turn, joint - turn @ joint)
    weights = np.exp(-distances(points) / 0.015)
    moved = np.stack([poses[name](points) for name in bones], axis=1)
    return points, (weights[..., None] * moved).sum(axis=1) / weights.sum(axis=1, keepdims=True)


def main(folder):
    rng = np.random.default_rng(0)
    sets = {f"{name}.csv": outline(*drawing).round(4) for name, drawing in OUTLINES.items()}
    src, dst, pose = cluttered_pair(sets["cat.csv"], rng)
    sets |= {"clutter_src.csv": src.round(4), "clutter_dst.csv": dst.round(4)}
    pose.save(folder / "clutter_pose.json")

    src, src_camera = range_scan(40, 25, 70, rng)
    dst, dst_camera = range_scan(-10, 10, 0, rng)
    sets |= {"scan_src.ply": src.astype(np.float32), "scan_dst.ply": dst.astype(np.float32)}
    (dst_camera.inverse() @ src_camera).save(folder / "scan_pose.json")

    rest, posed = posed_figure(np.random.default_rng(0))
    sets |= {"figure_rest.ply": np.float32(rest), "figure_posed.ply": np.float32(posed)}
    for name, points in sets.items():
        zacreg.write_points(folder / name, points)


if __name__ == "__main__":
    main(Path(__file__).parent)
