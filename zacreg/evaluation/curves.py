"""An evaluation's figures, drawn against its levels."""

from __future__ import annotations

import os

from matplotlib.figure import Figure

from zacreg.core.atomic import replacing
from zacreg.evaluation.levels import Axis
from zacreg.evaluation.protocols import SOLVED_BELOW
from zacreg.viz.plot import check_picture

_TITLES = {
    "error": "Average inlier error",
    "solved": f"Share with an error under {SOLVED_BELOW}",
    "precision": "Precision",
    "recall": "Recall",
    "seconds": "Median seconds",
}
_MARKERS = "os^Dv<>PX"


def plot(
    title: str,
    axis: Axis,
    summary: dict[str, dict[float, dict[str, float]]],
    path: str | os.PathLike[str] | None,
) -> Figure:
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    else:
        check_picture(path)
        figure = Figure()
    figure.set(size_inches=(12, 4.2), layout_engine="constrained")
    first = next(iter(summary.values()))
    shown = [name for name in _TITLES if name in next(iter(first.values()))]
    for axes, name in zip(figure.subplots(1, 3), shown, strict=True):
        for index, levels in enumerate(summary.values()):
            values = [figures[name] for figures in levels.values()]
            axes.plot(list(levels), values, marker=_MARKERS[index % len(_MARKERS)], mfc="none")
        axes.set(title=_TITLES[name], xlabel=axis.label + f" ({axis.unit})" * bool(axis.unit))
        axes.set_xticks(list(first))
        axes.grid(alpha=0.3)
        if name not in ("error", "seconds"):
            axes.set_ylim(-0.03, 1.03)
        elif any(figures[name] > 0 for levels in summary.values() for figures in levels.values()):
            axes.set_yscale("log")
    legend = figure.legend(axes.lines, list(summary), loc="outside lower center", ncols=6)
    for label in legend.get_texts():
        label.set_parse_math(False)
    figure.suptitle(title)
    if path is not None:
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=120)
    return figure
