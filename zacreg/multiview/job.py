"""What the stages of one call of ``align_all`` share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from zacreg.batch.mapping import mapped
from zacreg.core.arrays import Floats
from zacreg.core.progress import ProgressCallback
from zacreg.models.motions import generators
from zacreg.multiview.sources import Loaded, Source
from zacreg.options import Keywords, ModelName, Options
from zacreg.registrar import register
from zacreg.result import Registration

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Method:
    """How each pair is registered. It travels to the workers."""

    model: ModelName
    keywords: Keywords
    has_features: bool = False

    @property
    def seed(self) -> int:
        return self.keywords["seed"]

    def register(self, src: Loaded, dst: Loaded, **own: Any) -> Registration:
        return register(src.points, dst.points, self.model, **self.keywords, **src.onto(dst), **own)

    def basis(self, dim: int, scaled: bool, rigid: bool = False) -> Floats:
        """The small motions that a scan may make."""
        up = Options(self.model, **self.keywords).up_axis
        affine = self.model == "affine" and not rigid
        return generators(dim, affine=affine, free_scale=scaled, up=up)


@dataclass(frozen=True, eq=False)
class Job:
    sources: list[Source]
    method: Method
    tries: int
    executor: Any
    report: ProgressCallback

    def run(
        self,
        function: Callable[[Method, Task], Result],
        tasks: Sequence[Task],
        stage: str,
        span: tuple[float, float],
    ) -> Iterator[Result]:
        """Each task's result in turn, while the share done moves across ``span``."""
        results = mapped(partial(function, self.method), tasks, self.executor)
        for done, result in enumerate(results, 1):
            self.report(stage, span[0] + (span[1] - span[0]) * done / len(tasks))
            yield result
