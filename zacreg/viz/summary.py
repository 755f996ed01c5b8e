"""A registration's figures in plain words, for the terminal and the report."""

from __future__ import annotations

from html import escape

import numpy as np

from zacreg.core.arrays import Floats, Mask
from zacreg.transforms import AffineTransform, RigidTransform, Transform
from zacreg.transforms.skinned import SkinnedWarp
from zacreg.viz.shown import Measured, Shown


def verdict(result: Shown) -> str:
    return "Trusted" if result.trusted else "Not trusted"


def figures(result: Shown) -> dict[str, str]:
    ending = "converged" if result.converged else "stopped before converging"
    return {
        **({} if np.isnan(result.confidence) else {"Confidence": f"{result.confidence:.2f}"}),
        "Matches": f"{len(result.matches):,}",
        "Mean error": f"{result.error:.3g}, in the target's units",
        "Source inliers": _share(result.src_inliers),
        "Target inliers": _share(result.dst_inliers),
        **({} if result.point_confidence is None else {"Unsure": _share(unsure(result))}),
        **_describe(result.transform),
        "Iterations": f"{len(result.history)}, {ending}",
    }


def deviations(result: Measured, tolerance: float | None) -> dict[str, str]:
    if tolerance is None:
        return {}
    distances = result.distances[np.isfinite(result.distances)].astype(float)
    signed = {"Mean, with its sign": f"{distances.mean():+.3g}"} if distances.min() < 0 else {}
    return {
        f"Within {tolerance:g}": f"{percent(share_within(distances, tolerance), 1)} of the source",
        **signed,
        "Median distance": f"{np.median(np.abs(distances)):.3g}",
        "Distances from": f"{distances.min():.3g} to {distances.max():.3g}",
    }


def share_within(distances: Floats, tolerance: float) -> float:
    """Of the rows that are not holes."""
    return float(np.mean(np.abs(distances[np.isfinite(distances)]) <= tolerance))


def percent(share: float, decimals: int) -> str:
    """Rounded down, so that a part with a flaw never reads 100%."""
    return f"{np.floor(share * 10 ** (decimals + 2) + 1e-9) / 10**decimals:.{decimals}f}%"


def table_rows(table: dict[str, str]) -> str:
    return "".join(f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in table.items())


def unsure(result: Shown) -> Mask:
    """The source's rows that lie in a part of a warp that is not to be relied on."""
    if result.point_confidence is None:
        return np.zeros(len(result.aligned), bool)
    return result.point_confidence < 0.5


def _share(inliers: Mask) -> str:
    return f"{np.count_nonzero(inliers):,} of {len(inliers):,} ({inliers.mean():.0%})"


def coordinates(point: Floats) -> str:
    """Six digits, but never fewer than the millimetres of a map coordinate."""
    return ", ".join(f"{x:.3f}" if abs(x) >= 1000 else f"{x:.6g}" for x in point)


def _describe(transform: Transform) -> dict[str, str]:
    if not isinstance(transform, AffineTransform):
        return {
            "Transform": "a jointed warp" if isinstance(transform, SkinnedWarp) else "a smooth warp"
        }
    shift = coordinates(transform.translation)
    if not isinstance(transform, RigidTransform):
        stretches = np.linalg.svd(transform.matrix[:-1, :-1], compute_uv=False)
        hand = ", and a mirror image" * transform.reflects
        return {"Stretch": ", ".join(f"{x:.4g}" for x in stretches) + hand, "Shift": shift}
    turn = transform.rotation
    if transform.dim == 2:
        angle = np.arctan2(turn[1, 0], turn[0, 0])
    else:
        angle = np.arccos(np.clip((np.trace(turn) - 1) / 2, -1, 1))
    scale = f"{transform.scale:.6g}"
    if transform.scale != 1:
        scale += ", not 1: the source was resized"
    turned = "a mirror image" if transform.reflects else f"{np.degrees(angle):.2f}°"
    return {"Turn": turned, "Scale": scale, "Shift": shift}


COPY_HEADS = ("Status", "Confidence", "Seen", "Mean error")


def copy_figures(copy: Shown) -> tuple[str, ...]:
    seen = f"{copy.src_inliers.mean():.0%}"
    return copy.status, f"{copy.confidence:.2f}", seen, f"{copy.error:.3g}"


def copies_found(count: int) -> str:
    return {0: "No copy found", 1: "1 copy found"}.get(count, f"{count} copies found")
