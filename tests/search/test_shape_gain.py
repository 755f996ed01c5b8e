import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.stats import norm

from zacreg.search.warps.chance import shape_gain
from zacreg.spatial.sample import Sample


@pytest.mark.parametrize("count", [4, 3000])
def test_the_gain_from_shape(count):
    angles = np.random.default_rng(0).uniform(0, 6, count)
    ring = Sample(np.column_stack([np.cos(angles), np.sin(angles)]), np.arange(count))
    blur = 2 * ring.spacing
    gaps, near = (x[:, 1:] for x in cKDTree(ring.points).query(ring.points, min(6, count)))
    ratios = (norm.pdf(gaps, scale=blur) * norm.pdf(0, scale=blur) / ring.density[near]).sum(1)
    gains = [np.log(1 - share + share * ratios).sum() for share in np.linspace(0.05, 0.95, 7)]
    assert shape_gain(ring, ring, blur, 1.0) == pytest.approx(max(0, *gains))
