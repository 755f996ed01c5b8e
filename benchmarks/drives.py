"""A simulated town, and what a 32-beam lidar sees on a drive through it."""

import numpy as np
from scipy.spatial.transform import Rotation

BLOCK, RANGE, NOISE = 40.0, 60.0, 0.02  # In metres.


def route(count: int, step: float = 1.0) -> np.ndarray:
    """(count, 4, 4) poses round a closed course, and a tenth of the way round again.

    The speed varies by a third, and the car sways.
    """
    time = np.arange(count)
    travelled = step * (time + 5 * np.sin(time / 15))
    radius = step * count / 1.1 / (2 * np.pi)
    angles = travelled / radius

    def at(angle):
        return radius * (1 + 0.1 * np.cos(3 * angle)) * np.exp(1j * angle)

    places, ways = at(angles), np.angle(at(angles + 1e-6) - at(angles))
    poses = np.tile(np.eye(4), (count, 1, 1))
    sway = np.c_[ways, 0.01 * np.sin(time / 3), 0.01 * np.sin(time / 4.3)]
    poses[:, :3, :3] = Rotation.from_euler("ZYX", sway).as_matrix()
    poses[:, :3, 3] = np.c_[places.real, places.imag, 1.8 + 0.03 * np.sin(time / 2.1)]
    return poses


def town(rng: np.random.Generator, poses: np.ndarray) -> np.ndarray:
    """(boxes, 2, 3) lowest and highest corners of houses, cars and posts, clear of the route."""
    places = poses[:, :2, 3]
    low, high = places.min(axis=0) - RANGE, places.max(axis=0) + RANGE
    boxes = []
    for each_block, size in ((3, [14, 14, 9]), (6, [4, 2.5, 1.6]), (8, [0.4, 0.4, 5])):
        for _ in range(int(each_block * np.prod(high - low) / BLOCK**2)):
            middle, sides = rng.uniform(low, high), size * rng.uniform(0.5, 1.3, 3)
            if (np.abs(places - middle) - sides[:2] / 2).max(axis=1).min() > 2.5:
                boxes.append([[*middle - sides[:2] / 2, 0], [*middle + sides[:2] / 2, sides[2]]])
    return np.array(boxes)


def sweep(rng: np.random.Generator, boxes: np.ndarray, pose: np.ndarray, steps: int = 600):
    """The points in the lidar's own frame."""
    turns = 2 * np.pi * (np.arange(steps) + rng.random()) / steps
    turn, tilt = (x.ravel() for x in np.meshgrid(turns, np.linspace(-0.42, 0.15, 32)))
    rays = np.c_[np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)]
    inverse, boxes = 1 / (pose[:3, :3] @ rays.T), boxes - pose[:3, 3]
    ranges = np.where(inverse[2] < 0, -pose[2, 3] * inverse[2], np.inf)  # The ground.
    for low, high in boxes[np.linalg.norm(np.clip(0, boxes[:, 0], boxes[:, 1]), axis=1) < RANGE]:
        first, second = low[:, None] * inverse, high[:, None] * inverse
        enter, leave = np.minimum(first, second).max(0), np.maximum(first, second).min(0)
        ranges = np.where((enter > 0) & (enter < leave), np.minimum(ranges, enter), ranges)
    hit = ranges < RANGE
    return rays[hit] * rng.normal(ranges[hit], NOISE)[:, None]
