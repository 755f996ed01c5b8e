"""One HTML file that needs no network: the verdict, the figures, the residuals and a live view."""

from __future__ import annotations

import base64
import json
import os
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zacreg.core.arrays import Floats, padded
from zacreg.core.atomic import replacing
from zacreg.sketch import Sketch
from zacreg.transforms import AffineTransform
from zacreg.version import __version__
from zacreg.viz.scene import DST_COLOUR, SRC_COLOUR, brought_near, centre_and_size, viewpoint
from zacreg.viz.shown import Measured, Shown
from zacreg.viz.summary import deviations, figures, table_rows, verdict

_MOST_DRAWN = 60_000
_BINS = 30


def write_report(
    path: str | os.PathLike[str],
    result: Measured,
    src: Floats,
    dst: Floats,
    names: tuple[str, str],
    tolerance: float | None = None,
) -> None:
    sketch = Sketch.of(src, dst, result.matches, _MOST_DRAWN)
    gaps = np.linalg.norm(result.aligned[result.matches[:, 0]] - dst[result.matches[:, 1]], axis=1)
    spread = {"Median": np.median(gaps), "Root mean square": np.sqrt(np.mean(gaps**2))}
    spread |= {"95% are within": np.quantile(gaps, 0.95), "Largest": gaps.max()}
    drawn, total = len(sketch.src) + len(sketch.dst), len(src) + len(dst)
    assets = files("zacreg.viz")
    page = Template(assets.joinpath("report.html").read_text("utf-8")).substitute(
        src=escape(names[0]),
        dst=escape(names[1]),
        src_colour=SRC_COLOUR,
        dst_colour=DST_COLOUR,
        verdict=verdict(result),
        verdict_class="trusted" if result.trusted else "doubted",
        reason=escape(result.reason),
        figures=table_rows(figures(result) | deviations(result, tolerance)),
        deviation=_deviation(result, sketch, tolerance),
        residuals=table_rows({label: f"{value:.3g}" for label, value in spread.items()}),
        histogram=_histogram(gaps),
        matrix=_matrix(result),
        thinned=f"Showing {drawn:,} of {total:,} points." if drawn < total else "",
        version=__version__,
        scene=json.dumps(_scene(result, sketch, tolerance)),
        script=assets.joinpath("report.js").read_text("utf-8"),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, "utf-8", "backslashreplace")


def _deviation(result: Measured, sketch: Sketch, tolerance: float | None) -> str:
    if tolerance is None:
        return ""
    from matplotlib.figure import Figure

    from zacreg.viz.deviation import plot_deviation
    from zacreg.viz.plot import as_image_tag

    figure = plot_deviation(result, sketch, tolerance, None, Figure())
    return "<h2>Deviation</h2>" + as_image_tag(figure, "The map and histogram of the distances")


def _matrix(result: Shown) -> str:
    if not isinstance(result.transform, AffineTransform):
        return ""
    cells = [[repr(value) for value in row] for row in result.transform.matrix.tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    text = "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)
    return f"<h2>Matrix</h2><pre>{text}</pre>"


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


def _scene(result: Measured, sketch: Sketch, tolerance: float | None) -> dict[str, Any]:
    """What the script draws. Points are centred first, so that float32 suits map coordinates."""
    aligned = result.aligned[sketch.src_rows]
    before, shifted = brought_near(sketch.src, sketch.dst)
    view = viewpoint(sketch.dst)
    centre, size = centre_and_size(np.vstack([aligned, sketch.dst]) @ view.T)
    wide_centre, wide_size = centre_and_size(np.vstack([before, sketch.dst]) @ view.T)
    furthest = tolerance or 4 * max(result.error, 1e-9 * size)
    distances = np.abs(result.distances[sketch.src_rows])
    sure = result.point_confidence

    def framed(points: Floats) -> str:
        return _encoded(padded((points @ view.T - centre) / size).astype("<f4"))

    return {
        "flat": len(view) == 2,
        "colours": [SRC_COLOUR, DST_COLOUR],
        "before": framed(before),
        "after": framed(aligned),
        "target": framed(sketch.dst),
        "sourceInliers": _encoded(result.src_inliers[sketch.src_rows]),
        "targetInliers": _encoded(result.dst_inliers[sketch.dst_rows]),
        "distances": _encoded((255 * np.minimum(distances / furthest, 1)).astype(np.uint8)),
        "doubts": None
        if sure is None
        else _encoded((255 * (1 - sure[sketch.src_rows])).astype(np.uint8)),
        "furthest": f"{furthest:.3g}",
        "beforeCentre": padded((wide_centre - centre)[None] / size)[0].tolist(),
        "beforeSize": wide_size / size,
        "shifted": shifted,
    }


def _encoded(values: NDArray[Any]) -> str:
    return base64.b64encode(values.tobytes()).decode()
