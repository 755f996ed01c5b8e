"""What an evaluation measured: its table, its CSV and its curves."""

from __future__ import annotations

import os
from dataclasses import astuple, dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from zacreg.evaluation.levels import AXES, Axis
from zacreg.evaluation.protocols import DEFINITIONS, SOLVED_BELOW
from zacreg.io.spreadsheet import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = {"error": ".4f", "spread": ".4f", "solved": ".0%", "failed": ".0f", "seconds": ".3f"}


@dataclass(frozen=True)
class Trial:
    """One method on one problem. What was not measured is ``None``."""

    method: str
    shape: str
    level: float
    repeat: int
    error: float | None = None
    precision: float | None = None
    recall: float | None = None
    seconds: float | None = None
    failure: str | None = None


@dataclass(frozen=True, repr=False)
class Evaluation:
    protocol: str
    trials: tuple[Trial, ...]
    varied: str = ""
    """What the levels are levels of, if that is not what the protocol varies."""
    held: tuple[tuple[str, float], ...] = ()
    """The other levels that the caller set."""

    def __repr__(self) -> str:
        return f"Evaluation({self.protocol!r}, {len(self.trials)} trials)"

    def summary(self) -> dict[str, dict[float, dict[str, float]]]:
        """``summary()[method][level][figure]``, for each figure of the table."""
        groups: dict[str, dict[float, list[Trial]]] = {}
        for trial in self.trials:
            groups.setdefault(trial.method, {}).setdefault(trial.level, []).append(trial)
        return {
            method: {level: self._figures(trials) for level, trials in levels.items()}
            for method, levels in groups.items()
        }

    def table(self) -> str:
        axis, summary = self._axis, self.summary()
        rows = [["", "", *(f"{level:g}{axis.unit}" for level in next(iter(summary.values())))]]
        for method, levels in summary.items():
            columns = list(levels.values())
            for index, figure in enumerate(columns[0]):
                values = [column[figure] for column in columns]
                form = _FORMATS.get(figure, ".3f")
                if figure != "failed" or any(values):
                    cells = ("-" if np.isnan(value) else format(value, form) for value in values)
                    rows.append(["" if index else method, figure, *cells])
        width = max(map(len, summary))
        lines = [
            f"{method:{width}}  {figure:9}" + "".join(f" {cell:>7}" for cell in cells)
            for method, figure, *cells in rows
        ]
        return "\n".join([f"{self._title}. Columns: {axis.label.lower()}", *lines])

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """One row for each trial."""
        header = ["protocol", *(field.name for field in fields(Trial))]
        write_csv(path, header, ((self.protocol, *astuple(trial)) for trial in self.trials))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The curves, saved to ``path`` if it is given."""
        from zacreg.evaluation.curves import plot

        return plot(self._title, self._axis, self.summary(), path)

    @property
    def _axis(self) -> Axis:
        return AXES[self.varied or DEFINITIONS[self.protocol].series.factor]

    @property
    def _title(self) -> str:
        """A protocol's own title would be untrue of other levels."""
        if not (self.varied or self.held):
            return DEFINITIONS[self.protocol].title
        held = (f"{name} {level:g}{AXES[name].unit}" for name, level in self.held)
        return ", ".join([f"Protocol {self.protocol}", *held])

    def _figures(self, trials: list[Trial]) -> dict[str, float]:
        """A failure is unsolved and has no right matches; it has no error and no time."""
        ran = [trial for trial in trials if trial.failure is None]
        if self.protocol == "matching":
            scores = np.array([(trial.precision or 0, trial.recall or 0) for trial in trials])
            f = 2 * scores.prod(1) / np.maximum(scores.sum(1), 1e-300)
            figures = {"precision": scores[:, 0].mean(), "recall": scores[:, 1].mean()}
            figures["f"] = f.mean()
        else:
            errors = np.array([trial.error for trial in ran] or [np.nan])
            figures = {"error": errors.mean(), "spread": errors.std()}
            figures["solved"] = np.count_nonzero(errors < SOLVED_BELOW) / len(trials)
        figures["failed"] = len(trials) - len(ran)
        figures["seconds"] = np.median([trial.seconds or 0 for trial in ran] or [np.nan])
        return {name: float(value) for name, value in figures.items()}
