"""What distances are held against, a tolerance or their level of detection, and the outcome."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.viz.shown import Measured


@dataclass(frozen=True)
class Limits:
    tolerance: float | None = None
    required: float | None = None
    """The share that must lie within the tolerance. Unset, all must."""
    change: bool = False

    def passes(self, share: float) -> bool:
        return share >= (self.required or 1.0)

    def share_within(self, result: Measured) -> float:
        """Of the rows that are not holes."""
        distances = result.distances[np.isfinite(result.distances)]
        return float(np.mean(np.abs(distances) <= self.tolerance))

    def outcome(self, result: Measured) -> tuple[bool, str] | None:
        """Whether the source passes, and a sentence that says why; ``None`` with no tolerance."""
        if self.tolerance is None:
            return None
        share = self.share_within(result)
        needed = f"{100 * self.required:g}%" if self.required else "all"
        found = f"{_percent(share)} of the source lies within {self.tolerance:g} of the target"
        return self.passes(share), f"{found}, and {needed} must."

    def levels(self, result: Measured) -> Floats:
        """For each row, the distance above which it stands out."""
        least = np.full(len(result.distances), self.tolerance or 0, np.float32)
        return np.maximum(result.detectable, least) if self.change else least

    def figures(self, result: Measured) -> dict[str, str]:
        if self.tolerance is None and not self.change:
            return {}
        table, shown = {}, np.isfinite(result.distances)
        if self.tolerance is not None:
            share = _percent(self.share_within(result))
            table[f"Within {self.tolerance:g}"] = f"{share} of the source"
        if self.change:
            covered = np.isfinite(result.detectable)
            table["Not covered"] = f"{1 - covered.sum() / shown.sum():.1%} of the source"
            if not covered.any():
                return table
            shown = covered
            table["Changed"] = f"{share_changed(result):.1%} of the rest; about 5% is chance"
            table["Detectable"] = f"{np.median(result.detectable[covered]):.3g}, at the median"
        distances = result.distances[shown].astype(float)
        if distances.min() < 0:
            table["Mean, with its sign"] = f"{distances.mean():+.3g}"
        table["Median distance"] = f"{np.median(np.abs(distances)):.3g}"
        return table | {"Distances from": f"{distances.min():.3g} to {distances.max():.3g}"}


def share_changed(result: Measured) -> float:
    """Of the rows that the target covers."""
    changed = np.count_nonzero(np.abs(result.distances) > result.detectable)
    return int(changed) / max(int(np.isfinite(result.detectable).sum()), 1)


def pass_or_fail(passed: bool) -> str:
    return "Pass" if passed else "Fail"


def _percent(share: float) -> str:
    """Rounded down, so that a part with a flaw never reads 100%."""
    return f"{np.floor(share * 1000 + 1e-9) / 10:.1f}%"
