"""A registration's figures in plain words, for the terminal and the report."""

from __future__ import annotations

from html import escape

import numpy as np

from zacreg.core.arrays import Floats, Mask
from zacreg.pointset import FURTHEST
from zacreg.transforms import AffineTransform, RigidTransform
from zacreg.transforms.skinned import SkinnedWarp
from zacreg.viz.shown import Shown


def verdict(result: Shown) -> str:
    return "Trusted" if result.trusted else "Not trusted"


def figures(result: Shown) -> dict[str, str]:
    ending = "converged" if result.converged else "stopped before converging"
    name, value = fit(result)
    count = result._sampled_rmse[1]
    sample = f", from {count:,} of the inliers" * bool(0 < count < result.src_inliers.sum())
    return {
        name: f"{value:.3g}, in the target's units{sample}",
        **({} if np.isnan(result.confidence) else {"Confidence": f"{result.confidence:.2f}"}),
        "Mismatch": f"{result.mismatch:.3f}",
        "Matches": f"{len(result.matches):,}",
        "Source inliers": _share(result.src_inliers),
        "Target inliers": _share(result.dst_inliers),
        **({} if result.point_confidence is None else {"Unsure": _share(unsure(result))}),
        **_describe(result),
        "Iterations": f"{len(result.history)}, {ending}",
    }


def fit(result: Shown) -> tuple[str, float]:
    """The headline figure and its name. A result that has no distances has only its error."""
    rmse = result._sampled_rmse[0]
    return ("Mean error", result.error) if np.isnan(rmse) else ("RMSE", rmse)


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


def _shift(result: Shown) -> Floats:
    """How far the source's centroid moved. On a map, the translation is about a far origin."""
    before, after = result._sketch.src, result.aligned[result._sketch.src_rows]
    with np.errstate(over="ignore"):
        arms = result.aligned - after[0]
    usable = np.abs(arms).max(axis=1) <= FURTHEST * np.ptp(after, axis=0).max()
    arm = arms.mean(axis=0, where=usable[:, None])
    return after[0] - before[0] + arm - np.linalg.pinv(result.transform.matrix[:-1, :-1]) @ arm


def _describe(result: Shown) -> dict[str, str]:
    transform = result.transform
    if not isinstance(transform, AffineTransform):
        return {
            "Transform": "a locally rigid warp"
            if isinstance(transform, SkinnedWarp)
            else "a smooth warp"
        }
    moved = _shift(result)
    shift = f"{np.hypot.reduce(moved):.6g} at the source's centroid: {coordinates(moved)}"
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


COPY_HEADS = ("Status", "Confidence", "Seen", "RMSE")


def copy_figures(copy: Shown) -> tuple[str, ...]:
    seen = f"{copy.src_inliers.mean():.0%}"
    return copy.status, f"{copy.confidence:.2f}", seen, f"{fit(copy)[1]:.3g}"


def copies_found(count: int) -> str:
    return {0: "No copy found", 1: "1 copy found"}.get(count, f"{count} copies found")
