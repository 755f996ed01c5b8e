"""Odometry for a 2-D laser that drives once round a yard, and loses a frame on the way."""

import numpy as np

import zacreg

rng = np.random.default_rng(0)
posts = rng.uniform(-20, 20, (260, 2))
stops = 8 * np.exp(2j * np.pi * np.arange(17) / 16).view(float).reshape(-1, 2)
sweeps = [rng.normal(posts[np.hypot(*(posts - x).T) < 11] - x, 0.02) for x in stops]
sweeps[6] = np.empty((0, 2))

drive = zacreg.align_all(sweeps, ordered=True)
loops = [(pair.src, pair.dst) for pair in drive.pairs if pair.src - pair.dst > 8]
print(drive, "with the loops", loops)
if last := drive.transforms[-1]:  # None, had it not been placed.
    print(f"It ends {np.hypot(*last.translation):.3f} m from its start.")
drive.save("drive.tum")
