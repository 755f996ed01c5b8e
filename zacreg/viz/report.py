"""A registration's report: the verdict, the figures, the residuals and a live view."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats
from zacreg.outputs.sketch import Sketch
from zacreg.transforms import AffineTransform
from zacreg.viz.limits import Limits, pass_or_fail
from zacreg.viz.page import Framing, Page, encoded, matrix_tag, name_tag
from zacreg.viz.scene import DST_COLOUR, SRC_COLOUR, brought_near, centre_and_size, viewpoint
from zacreg.viz.shown import Measured, Shown
from zacreg.viz.summary import figures, fit, table_rows, verdict

_MOST_DRAWN = 60_000
_BINS = 30


def write_report(
    path: str | os.PathLike[str],
    result: Measured,
    src: Floats,
    dst: Floats,
    names: tuple[str, str],
    limits: Limits | None = None,
) -> None:
    limits = limits or Limits()
    sketch = Sketch.of(src, dst, result.matches, _MOST_DRAWN, result.aligned)
    gaps = np.abs(result.distances[result.src_inliers]).astype(float)
    gaps = gaps if len(gaps) else np.abs(result.distances[sketch.src_rows]).astype(float)
    spread = {"Median": np.median(gaps), "Root mean square": np.sqrt(np.mean(gaps**2))}
    spread |= {"95% are within": np.quantile(gaps, 0.95), "Largest": gaps.max()}
    drawn, total = len(sketch.src) + len(sketch.dst), len(src) + len(dst)
    residuals = table_rows({label: f"{value:.3g}" for label, value in spread.items()})
    aside = (
        f'<h2>Figures</h2><table id="figures">'
        f"{table_rows(figures(result) | limits.figures(result))}</table>"
        '<h2>From the inliers to the target</h2><svg id="histogram" viewBox="0 0 300 118" '
        f'role="img" aria-label="Histogram">{_histogram(gaps)}</svg>'
        f'<table id="residuals">{residuals}</table>'
    )
    outcome = limits.outcome(result)
    Page(
        title=" onto ".join(names),
        heading=f"{name_tag(names[0], 'source')} onto {name_tag(names[1], 'target')}",
        verdict=verdict(result),
        good=result.trusted,
        reason=result.reason,
        aside=aside,
        below=_place(result, sketch) + _deviation(result, limits) + _matrix(result),
        scene=_scene(result, sketch, limits),
        check=outcome and (outcome[0], pass_or_fail(outcome[0]), outcome[1]),
        thinned=f"Showing {drawn:,} of {total:,} points." if drawn < total else "",
    ).write(path)


def _place(result: Shown, sketch: Sketch) -> str:
    if not sketch.window:
        return ""
    from matplotlib.figure import Figure

    from zacreg.viz.plot import as_image_tag, plot

    picture = as_image_tag(plot(result, sketch, None, Figure()), "The place, and a close view")
    return f"<h2>The place</h2>{picture}"


def _deviation(result: Measured, limits: Limits) -> str:
    if limits.tolerance is None and not limits.change:
        return ""
    from matplotlib.figure import Figure

    from zacreg.viz.deviation import plot_deviation
    from zacreg.viz.plot import as_image_tag

    figure = plot_deviation(result, limits, None, Figure())
    heading = "Change" if limits.change else "Deviation"
    return f"<h2>{heading}</h2>" + as_image_tag(figure, "The map and histogram of the distances")


def _matrix(result: Shown) -> str:
    if not isinstance(result.transform, AffineTransform):
        return ""
    return f"<h2>Matrix</h2>{matrix_tag(result.transform.matrix)}"


def _histogram(gaps: Floats) -> str:
    counts, edges = np.histogram(gaps, _BINS, (0, gaps.max() or 1))
    heights = 100 * counts / counts.max()
    bars = "".join(
        f'<rect x="{10 * place}" y="{100 - height:.1f}" width="9" height="{height:.1f}"><title>'
        f"{counts[place]:,} from {edges[place]:.3g} to {edges[place + 1]:.3g}</title></rect>"
        for place, height in enumerate(heights)
    )
    return (
        f'{bars}<text y="114">0</text>'
        f'<text x="{10 * _BINS}" y="114" text-anchor="end">{edges[-1]:.3g}</text>'
    )


def _scene(result: Measured, sketch: Sketch, limits: Limits) -> dict[str, Any]:
    aligned = result.aligned[sketch.src_rows]
    before, shifted = brought_near(sketch.src, sketch.dst)
    view = viewpoint(sketch.dst)
    framed = Framing(np.vstack([aligned, sketch.dst]), view)
    wide_centre, wide_size = centre_and_size(framed(np.vstack([before, sketch.dst])))
    furthest = limits.tolerance or 4 * max(fit(result)[1], 1e-9 * framed.size)
    distances = np.abs(result.distances[sketch.src_rows])
    scene = {
        "flat": len(view) == 2,
        "colours": [SRC_COLOUR, DST_COLOUR],
        "before": framed.encoded(before),
        "after": framed.encoded(aligned),
        "target": framed.encoded(sketch.dst),
        "sourceInliers": encoded(result.src_inliers[sketch.src_rows]),
        "targetInliers": encoded(result.dst_inliers[sketch.dst_rows]),
        "distances": encoded((255 * np.minimum(distances / furthest, 1)).astype(np.uint8)),
        "furthest": f"{furthest:.3g}",
        "beforeCentre": wide_centre.tolist(),
        "beforeSize": wide_size,
        "shifted": shifted,
    }
    if (sure := result.point_confidence) is not None:
        scene["doubts"] = encoded((255 * (1 - sure[sketch.src_rows])).astype(np.uint8))
    if limits.change:
        from zacreg.viz.deviation import Scale

        scale = Scale(result, limits)
        scene["changes"] = encoded((255 * scale.colours(sketch.src_rows)[:, :3]).astype(np.uint8))
        scene["largestChange"], scene["signed"] = f"{scale.end:.3g}", scale.signed
    if sketch.window:
        middle, reach = sketch.window
        scene["window"] = [*framed(middle[None])[0].tolist(), reach / framed.size]
    return scene
