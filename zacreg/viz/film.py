"""The film of an alternation: the sets and their links, the matrix P, and the error so far."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from subprocess import CalledProcessError

import numpy as np
from matplotlib import animation
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from zacreg.core.arrays import Floats, Mask, spread
from zacreg.core.atomic import replacing
from zacreg.errors import InputError
from zacreg.problem.trace import Step
from zacreg.viz.plot import INK, LINK_COLOUR, OUTLIER_STRENGTH, frame, tinted
from zacreg.viz.scene import DST_COLOUR, SRC_COLOUR, box, brought_near, viewpoint
from zacreg.viz.shown import Shown
from zacreg.viz.summary import verdict

_SIZE, _DPI, _RATE = (10, 6), 80, 2  # Inches; and frames a second.
_MOST_STEPS, _MOST_POINTS, _MOST_LINKS = 20, 2000, 1500
_HELD = 3  # Frames, for the answer.


def check_film(path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in (".gif", ".webp", ".mp4"):
        raise InputError(f"cannot write {path}: a film ends in .gif, .webp or .mp4")
    if suffix == ".mp4" and not animation.FFMpegWriter.isAvailable():
        raise InputError(f"cannot write {path}: .mp4 needs the program ffmpeg, and .gif does not")


def write_film(
    result: Shown, steps: Sequence[Step], path: str | os.PathLike[str], y_down: bool = False
) -> None:
    """The sets as given; for each step, P where it was found and then the fit; and the answer."""
    if not steps:
        raise InputError("this result has no steps to animate: register with trace=True")
    check_film(path)
    film = _Film(result, steps, y_down)
    is_video = Path(path).suffix.lower() == ".mp4"
    writer = animation.FFMpegWriter(_RATE) if is_video else animation.PillowWriter(_RATE)
    with replacing(path) as scratch:
        try:
            with writer.saving(film.figure, scratch, _DPI):
                for title in film.frames():
                    film.sets.set_title(title, color=INK)
                    writer.grab_frame()
        except CalledProcessError as cause:
            raise InputError(f"cannot write {path}: ffmpeg failed ({cause.stderr})") from None


class _Film:
    """One figure, whose artists change from frame to frame. Large sets are thinned."""

    def __init__(self, result: Shown, steps: Sequence[Step], y_down: bool) -> None:
        self._result, self._steps, sketch = result, steps, result._sketch
        self._view = viewpoint(sketch.dst)[:2].T * [1, -1 if y_down else 1]
        shown = [spread(len(points), _MOST_POINTS) for points in (sketch.src, sketch.dst)]
        self._src, self._dst = sketch.src[shown[0]], sketch.dst[shown[1]]
        self._rows = sketch.src_rows[shown[0]], sketch.dst_rows[shown[1]]
        self.figure = Figure(figsize=_SIZE)
        grid = self.figure.add_gridspec(2, 2, width_ratios=[2, 1], height_ratios=[2, 1])
        grid.update(left=0.02, right=0.98, top=0.93, bottom=0.09, wspace=0.2, hspace=0.35)
        self.sets, self._matrix, curve = map(
            self.figure.add_subplot, (grid[:, 0], grid[1], grid[3])
        )

        area = np.clip(6000 / max(len(self._src), len(self._dst)), 4, 24)
        x, y = (self._dst @ self._view).T
        self._dst_dots = self.sets.scatter(x, y, 1.6 * area, lw=0, zorder=2)
        self._src_dots = self.sets.scatter([], [], 0.7 * area, lw=0, zorder=3)
        self._links = LineCollection([], linewidths=0.9, zorder=1)
        self.sets.add_collection(self._links)

        rows, columns = steps[0].correspondence.shape
        self._matrix.set(xlim=(-1, columns), ylim=(rows, -1), xlabel="target", ylabel="source")
        self._entries = self._matrix.scatter([], [], np.clip(600 / rows, 4, 25), marker="s", lw=0)
        curve.plot(range(1, len(steps) + 1), result.history, ".-", color=INK, linewidth=0.8)
        curve.set(xlabel="step", ylim=(0, None), xlim=(0.5, len(steps) + 0.5))
        curve.set_title("The matches' distance", color=INK, size=10)
        for axis in (curve.xaxis, self._matrix.xaxis, self._matrix.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        (self._now,) = curve.plot([], [], "o", color=SRC_COLOUR)

    def frames(self) -> Iterator[str]:
        """Draws each frame in turn, and gives its title."""
        result, steps = self._result, self._steps
        given, shifted = brought_near(self._src, self._dst)
        self._fit_in(given)
        self._place(given, *(np.ones(count, bool) for count in steps[0].correspondence.shape))
        yield "As given" + " (brought together to fit)" * shifted

        chosen = np.linspace(0, len(steps) - 1, min(len(steps), _MOST_STEPS)).round().astype(int)
        self._fit_in(steps[0].start(self._src), *(steps[x].transform(self._src) for x in chosen))
        for index in chosen:
            step, count = steps[index], f"Step {index + 1} of {len(steps)}"
            used = self._show_matrix(step)
            self._now.set_data([index + 1], [result.history[index]])
            for title, transform in (
                (f"{count}: match by {step.matched_by}", step.start),
                (f"{count}: fit", step.transform),
            ):
                self._place(transform(self._src), *used)
                self._link(step, transform(result._sketch.src))
                yield title

        self._links.set_segments([])
        self._place(result.transform(self._src), result.src_inliers, result.dst_inliers)
        yield from [f"The answer: {verdict(result).lower()}"] * _HELD

    def _fit_in(self, *places: Floats) -> None:
        corners = [corner for x in (self._dst, *places) for corner in box(x @ self._view)]
        frame(self.sets, "", np.array(corners))

    def _place(self, moved: Floats, src_used: Mask, dst_used: Mask) -> None:
        """The rows that are not used are faint."""
        self._src_dots.set_offsets(moved @ self._view)
        for dots, colour, used in (
            (self._src_dots, SRC_COLOUR, src_used[self._rows[0]]),
            (self._dst_dots, DST_COLOUR, dst_used[self._rows[1]]),
        ):
            dots.set_facecolor(tinted(colour, np.where(used, 1, OUTLIER_STRENGTH)))

    def _show_matrix(self, step: Step) -> tuple[Mask, Mask]:
        """Returns the rows and the columns that are not zero."""
        soft = step.correspondence.tocoo()
        self._entries.set_offsets(np.column_stack([soft.col, soft.row]))
        self._entries.set_facecolor(tinted(INK, soft.data / soft.data.max(initial=1e-300)))
        rows, columns = (soft.sum(axis) > 0 for axis in (1, 0))
        title = f"P: sum {soft.sum():.4g}, {np.count_nonzero(~rows):,} zero rows"
        self._matrix.set_title(title, color=INK, size=10)
        return rows, columns

    def _link(self, step: Step, moved: Floats) -> None:
        """P's strongest entries among the points that the result kept for drawing."""
        sketch = self._result._sketch
        soft = step.correspondence[sketch.src_rows][:, sketch.dst_rows].tocoo()
        top = np.argsort(-soft.data, kind="stable")[:_MOST_LINKS]
        ends = np.stack([moved[soft.row[top]], sketch.dst[soft.col[top]]], axis=1)
        self._links.set_segments(list(ends @ self._view))
        self._links.set_color(tinted(LINK_COLOUR, soft.data[top] / soft.data.max(initial=1e-300)))
