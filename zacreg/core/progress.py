"""Turning the ``progress`` option into a callback."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

ProgressCallback = Callable[[str, float], object]


@contextmanager
def reporter(progress: bool | ProgressCallback | None) -> Iterator[ProgressCallback]:
    """Yield ``report(stage, share done)``, which calls back, draws a bar or does nothing."""
    if callable(progress):
        yield _never_backward(progress)
    elif not progress:
        yield lambda stage, done: None
    else:
        from tqdm.auto import tqdm

        with tqdm(total=1.0, leave=False, bar_format="{l_bar}{bar}| {elapsed}") as bar:

            def draw(stage: str, done: float) -> None:
                bar.n = done
                bar.set_description(stage)

            yield _never_backward(draw)


def _never_backward(callback: ProgressCallback) -> ProgressCallback:
    """A second search counts from nought again; the share that the caller sees does not."""
    furthest = 0.0

    def report(stage: str, done: float) -> None:
        nonlocal furthest
        furthest = max(furthest, done)
        callback(stage, furthest)

    return report
