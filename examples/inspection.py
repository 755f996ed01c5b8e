"""Inspect a scanned part against its CAD mesh: where, and by how much, is it out of tolerance?"""

import numpy as np
import trimesh

import zacreg

TOLERANCE = 0.2  # Millimetres.

corners = [[0, 0, 0], [80, 0, 0], [80, 40, 0], [0, 55, 0], [5, 5, 30], [60, 5, 18], [20, 40, 26]]
cad = trimesh.Trimesh(corners, [[0, 1, 2]], process=False).convex_hull

# In place of a real scan: the part with a dent and a bump, noise, and a pose of its own.
rng = np.random.default_rng(0)
scan, faces = trimesh.sample.sample_surface(cad, 30_000, seed=0)
for place, height in (([30, 15, 25], -0.8), ([45, 30, 0], 0.5)):
    swell = height * np.exp(-np.square(scan - place).sum(axis=1) / 50)
    scan = scan + swell[:, None] * cad.face_normals[faces]
scan = scan[:, [1, 2, 0]] + rng.normal([200, -50, 10], 0.03, scan.shape)

result = zacreg.register(scan, cad, scale=False)
if not result.trusted:
    raise SystemExit(result.reason)

result.plot("deviation.png", tolerance=TOLERANCE)
print(f"{np.mean(np.abs(result.distances) <= TOLERANCE):.1%} of the scan is within tolerance.")
print(f"The deepest dent is {-result.distances.min():.2f} mm, the highest bump", end=" ")
print(f"{result.distances.max():.2f} mm.")
