"""Two scans of a painted wall slide along each other, until their colours are used."""

import numpy as np

import zacreg

rng = np.random.default_rng(0)
waves, phases = rng.normal(0, 6, (3, 30)), rng.uniform(0, 2 * np.pi, 30)
pigments = rng.normal(0, 0.4, (30, 3))


def scan(left, exposure):
    """Three metres of the wall. With Open3D, the colours are ``np.asarray(cloud.colors)``."""
    points = rng.uniform([left, 0, 0], [left + 3, 0.004, 2], (8000, 3))
    return points, exposure * (1 + np.tanh(np.sin(points @ waves + phases) @ pigments)) / 2


(wall, src_colours), (dst, dst_colours) = scan(0, exposure=0.6), scan(1, exposure=1.0)
src = wall[:, [2, 0, 1]] + np.array([5, 0, -2])

result = zacreg.register(src, dst, src_features=src_colours, dst_features=dst_colours)
miss = np.linalg.norm(result.aligned - wall, axis=1).mean()
print(f"{result.status}: the points end {1000 * miss:.2f} mm from their true places.")
