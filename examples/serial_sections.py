"""Undo each section's own distortion, and keep the widening of the tissue."""

import numpy as np

import zacreg

rng = np.random.default_rng(0)
fibres = rng.random((50, 2)) - 0.5
true = [fibres * [1 + 0.06 * depth, 1] for depth in range(5)]
cut = [x + 0.006 * np.sin(4 * x[:, ::-1] + rng.uniform(0, 6, 2)) + rng.random(2) for x in true]

stack = zacreg.align_all(cut, "nonrigid", ordered=True)
for move, section, real in zip(stack.transforms, cut, true, strict=True):
    assert move, "a section was not placed"
    print(f"width {np.ptp(move(section)[:, 0]):.2f}, truly {np.ptp(real[:, 0]):.2f}")
