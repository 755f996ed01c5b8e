"""Evidence from the caller's features: do those of the points that meet correlate?"""

from __future__ import annotations

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.spatial.texture import Texture

_REACH = 1.5  # In spacings.


def correlation_gains(places: Floats, src: Texture, dst: Texture, scale: float) -> Floats:
    """Return the (p,) nats of p transforms of about this scale, from ``src``'s (p, m, d) images.

    Each band with a correlation ρ over n independent pairs gives −n/2·log(1 − ρ²). Neighbouring
    pairs say much the same, so n comes from the autocorrelations (Clifford et al. 1989).
    """
    (src_counts, src_rho), (dst_counts, dst_rho) = src.autocorrelation, dst.autocorrelation
    redundancy = 1 + np.minimum(src_counts, dst_counts) @ np.maximum(src_rho * dst_rho, 0)
    radius = _REACH * max(dst.spacing, min(scale * src.spacing, 2 * dst.spacing))

    def gain(moved: Floats) -> float:
        near, squares = dst.tree.nearest(moved, 1, radius)
        rows = np.argsort(squares[:, 0], kind="stable")[: np.count_nonzero(near >= 0)]
        columns, first = np.unique(near[rows, 0], return_index=True)
        if len(columns) <= 3:
            return 0.0
        centred = [x - x.mean(axis=0) for x in (src.bands[rows[first]], dst.bands[columns])]
        # The floor keeps a patch of one colour from correlating in its rounding errors.
        variances = np.prod([np.square(x).mean(axis=0) + 1e-3 for x in centred], axis=0)
        rho_squared = np.maximum((centred[0] * centred[1]).mean(axis=0), 0) ** 2 / variances
        independent = (len(columns) - 3) / redundancy
        return float((-independent * np.log1p(-0.98 * rho_squared) / 2 - 0.25).sum())

    return np.array([gain(moved) for moved in places])
