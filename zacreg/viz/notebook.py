"""A registration as a notebook shows it: the verdict, the figures and the picture."""

from __future__ import annotations

from html import escape

from matplotlib.figure import Figure

from zacreg.outputs.sketch import Sketch
from zacreg.viz.plot import as_image_tag, plot
from zacreg.viz.shown import Shown
from zacreg.viz.summary import figures, table_rows, verdict


def as_html(result: Shown, sketch: Sketch) -> str:
    # A figure that pyplot knew of would be shown a second time, below the cell.
    picture = as_image_tag(plot(result, sketch, None, Figure()), "Before, the matches and after")
    colour = "#2f8f5b" if result.trusted else "#c62828"
    return (
        f'<div><p><b style="color:{colour}">{verdict(result)}.</b> {escape(result.reason)}</p>'
        f"<table>{table_rows(figures(result))}</table>{picture}</div>"
    )
