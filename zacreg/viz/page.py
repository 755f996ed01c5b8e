"""One HTML file that needs no network: a verdict, a live view, and whatever stands beside it."""

from __future__ import annotations

import base64
import json
import os
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from numpy.typing import NDArray

from zacreg.core.arrays import Floats, padded
from zacreg.core.atomic import replacing
from zacreg.version import __version__
from zacreg.viz.scene import centre_and_size


@dataclass(frozen=True)
class Page:
    """``heading``, ``aside`` and ``below`` are HTML. All other text is escaped here."""

    title: str
    heading: str
    verdict: str
    good: bool
    reason: str
    aside: str
    below: str
    scene: dict[str, Any]
    """What report.js draws."""
    sets: tuple[str, str] = ("Source", "Target")
    thinned: str = ""
    check: tuple[bool, str, str] | None = None
    """Whether a tolerance is met, that as a word, and why."""

    def write(self, path: str | os.PathLike[str]) -> None:
        assets = files("zacreg.viz")
        check, verdict_class = "", "trusted" if self.good else "doubted"
        if self.check:
            # Green is kept for a page on which all is well.
            passed, word, why = self.check
            kind = "doubted" if not passed else "trusted" if self.good else "neutral"
            check = f'<p id="check" class="{kind}"><b>{escape(word)}.</b> {escape(why)}</p>'
            verdict_class = "neutral" if self.good and not passed else verdict_class
        text = Template(assets.joinpath("report.html").read_text("utf-8")).substitute(
            title=escape(
                f"{self.check[1] if self.check and self.good else self.verdict}: {self.title}"
            ),
            heading=self.heading,
            src_colour=self.scene["colours"][0],
            dst_colour=self.scene["colours"][1],
            verdict=escape(self.verdict),
            verdict_class=verdict_class,
            check=check,
            reason=escape(self.reason),
            source=escape(self.sets[0]),
            target=escape(self.sets[1]),
            aside=self.aside,
            below=self.below,
            thinned=self.thinned,
            version=__version__,
            scene=json.dumps(self.scene),
            script=assets.joinpath("report.js").read_text("utf-8"),
        )
        with replacing(path) as scratch:
            scratch.write_text(text, "utf-8", "backslashreplace")


class Framing:
    """Points are centred and scaled first, so that float32 suits map coordinates."""

    def __init__(self, points: Floats, view: Floats) -> None:
        self._view = view
        self._centre, self.size = centre_and_size(points @ view.T)

    def __call__(self, points: Floats) -> Floats:
        return padded((points @ self._view.T - self._centre) / self.size)

    def encoded(self, points: Floats) -> str:
        return encoded(self(points).astype("<f4"))


def encoded(values: NDArray[Any]) -> str:
    return base64.b64encode(values.tobytes()).decode()


def name_tag(name: str, role: str) -> str:
    return f'<b><bdi id="{role}">{escape(name)}</bdi></b>'


def matrix_tag(matrix: Floats) -> str:
    cells = [[repr(value) for value in row] for row in matrix.tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    text = "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)
    return f"<pre>{text}</pre>"
