"""Monitor a site: align a new survey onto the last one, and map what has really changed."""

import numpy as np

import zacreg

rng = np.random.default_rng(0)


def survey(cuts):
    """In place of a real file: 100 m of hillside on a map grid, with 2 cm of noise."""
    x, y = rng.uniform(0, 100, (2, 30_000))
    z = 2 * np.sin(x / 11) * np.cos(y / 14) + np.sin(x * y / 900) + rng.normal(0, 0.02, x.shape)
    for east, north, radius, depth in cuts:
        z -= depth * (np.hypot(x - east, y - north) < radius)
    return np.column_stack([x, y, z]) + np.array([500_000, 5_400_000, 300])


before = survey([])
after = survey([(25, 70, 12, 1.0), (70, 65, 10, 3.0), (60, 20, 8, -1.5)])
after += [0.6, -0.5, 0.1]  # The second survey's georeference is off.

result = zacreg.register(after, before, scale=False)
if not result.trusted:
    raise SystemExit(result.reason)

result.plot("change.png", change=True)
changed = np.abs(result.distances) > result.detectable
print(f"The stable ground fits to {result.rmse:.3f} m.")
print(f"A change of {np.median(result.detectable):.2f} m can be told from noise.")
print(f"{changed.mean():.0%} of the points exceed that, where 5% would by chance.")
print(f"The deepest cut is {-result.distances[changed].min():.1f} m.")
