"""``zacreg.register_many``."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Generator, Iterable, Mapping, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack, overload

from zacreg.batch import reuse
from zacreg.batch.running import FailedPair, runner
from zacreg.core import available_threads
from zacreg.core.progress import reporter
from zacreg.errors import InputError
from zacreg.inputs import as_point_set, mesh_of
from zacreg.io.cloud import Cloud, Lists
from zacreg.io.fields import NORMALS
from zacreg.io.points import is_path
from zacreg.options import PER_PAIR, Keywords, ModelName, Options, check_count
from zacreg.outputs.deviation import Target
from zacreg.pointset import PointSet
from zacreg.registrar import Registrar
from zacreg.result import Registration
from zacreg.transforms import AffineTransform, RigidTransform, Transform, Warp


@overload
def register_many(
    pairs: Iterable[Any],
    model: Literal["rigid"] = ...,
    *,
    executor: Any = ...,
    in_flight: int | None = ...,
    **options: Unpack[Keywords],
) -> Generator[Registration[RigidTransform] | FailedPair, None, None]: ...
@overload
def register_many(
    pairs: Iterable[Any],
    model: Literal["affine"],
    *,
    executor: Any = ...,
    in_flight: int | None = ...,
    **options: Unpack[Keywords],
) -> Generator[Registration[AffineTransform] | FailedPair, None, None]: ...
@overload
def register_many(
    pairs: Iterable[Any],
    model: Literal["nonrigid"],
    *,
    executor: Any = ...,
    in_flight: int | None = ...,
    **options: Unpack[Keywords],
) -> Generator[Registration[Warp] | FailedPair, None, None]: ...
@overload
def register_many(
    pairs: Iterable[Any],
    model: ModelName,
    *,
    executor: Any = ...,
    in_flight: int | None = ...,
    **options: Unpack[Keywords],
) -> Generator[Registration[Transform] | FailedPair, None, None]: ...
def register_many(
    pairs: Iterable[Any],
    model: ModelName = "rigid",
    *,
    executor: Any = None,
    in_flight: int | None = None,
    **options: Unpack[Keywords],
) -> Generator[Registration | FailedPair, None, None]:
    """Register many pairs in parallel, and yield one result for each, in order.

    Each result is what ``zacreg.register`` returns for that pair, or a ``FailedPair`` with the
    error as its ``reason``. Both have ``trusted``. Pairs are taken only as results are consumed,
    so memory is bounded however many there are.

    Parameters
    ----------
    pairs
        A list or generator of ``(src, dst)``, ``(src, dst, init)`` or ``(src, dst, keywords)``,
        with a dict of the pair's own ``init``, ``landmarks``, features and weights. The sets may
        take any form that ``zacreg.register`` does. Paths are read by the workers.
    model, options
        As for ``zacreg.register``, but ``progress`` follows the whole batch, and ``threads`` is
        the number of cores to use or, with an executor, the threads for each pair (default 1).
    executor
        Any ``concurrent.futures`` executor, or a Dask ``Client``; it is left running. Unset,
        there is one worker process for each core.
    in_flight
        The most pairs that are held at once. Unset, it is four for each worker.

    Examples
    --------
    >>> import numpy as np, zacreg
    >>> src = np.random.default_rng(0).random((40, 2))
    >>> good, bad = zacreg.register_many([(src, src + 5), (src, [])])
    >>> good.trusted, bad.trusted, bad.reason
    (True, False, 'dst is empty: it needs one row for each point')
    """
    Options(model, **options)  # Wrong options fail here and now, not once for each pair.
    if is_path(pairs) or isinstance(pairs, Mapping) or not isinstance(pairs, Iterable):
        raise InputError(f"pairs must be a list of (src, dst), not this {type(pairs).__name__}")
    check_executor(executor)
    if in_flight is not None:
        check_count("in_flight", in_flight, least=1)
    return _results(pairs, model, executor, in_flight, options)


def check_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}"
        )


def _results(
    pairs: Iterable[Any], model: ModelName, executor: Any, in_flight: int | None, options: Keywords
) -> Generator[Registration | FailedPair, None, None]:
    count = len(pairs) if isinstance(pairs, Sized) else None
    threads = options.pop("threads", None)
    with ExitStack() as stack:
        report = stack.enter_context(reporter(options.pop("progress", None)))
        if executor is None and options.get("matcher"):
            # A function from the caller's script or notebook exists in this process alone.
            executor = stack.enter_context(ThreadPoolExecutor(threads or available_threads()))
            threads = 1
        run = stack.enter_context(runner(executor, count, threads, in_flight))
        options["threads"] = run.threads
        work = partial(_register, Registrar(model, **options))
        targets: deque[Target] = deque()
        tasks = (_task(pair, targets) for pair in pairs)
        outcomes = stack.enter_context(closing(run.outcomes(work, tasks, True)))
        for done, (task, result) in enumerate(outcomes, 1):
            if isinstance(result, Registration):
                result = replace(result, _target=targets.popleft())
            elif not isinstance(task, FailedPair):
                targets.popleft()
            report(f"pair {done:,}", done / count if count else 0.0)
            yield result


def _task(pair: Any, targets: deque[Target]) -> tuple[Any, ...] | FailedPair:
    """What a worker anywhere can use: absolute paths, and arrays that the caller cannot change.

    Results come back without ``dst``, so the caller's own is noted in ``targets``.
    """
    try:
        if is_path(pair) or isinstance(pair, Mapping) or not isinstance(pair, Iterable):
            raise InputError(f"a pair must be (src, dst), not this {type(pair).__name__}")
        if len(parts := tuple(pair)) not in (2, 3):
            raise InputError(
                f"a pair must be (src, dst) or (src, dst, init), not {len(parts)} items"
            )
        own = parts[2] if len(parts) > 2 else None
        own = dict(own) if isinstance(own, Mapping) else {"init": own}
        if unknown := [name for name in own if name not in PER_PAIR]:
            raise InputError(f"a pair's own keywords are {', '.join(PER_PAIR)}, not {unknown[0]!r}")
        src, dst = _portable(parts[0], "src"), _portable(parts[1], "dst")
        task = src, dst, deepcopy(own)
        targets.append(Target(partial(as_point_set, dst if is_path(dst) else parts[1], "dst")))
        return task
    except Exception as error:
        return FailedPair.of(error)


def _portable(points: Any, name: str) -> Any:
    if is_path(points):
        return os.path.join(os.getcwd(), points)
    if isinstance(points, PointSet):
        given, faces, normals = points.given, points.triangles_of_rows, points.normals_of_rows
    else:
        given, faces, normals = mesh_of(points, name)
        given = given.copy()
    if faces is None and normals is None:
        return given
    fields = {} if normals is None else dict(zip(NORMALS, normals.T, strict=False))
    return Cloud(given, fields, None if faces is None else Lists.of_equal_rows(faces.copy()))


def _register(registrar: Registrar, task: Any) -> Registration:
    src, dst = reuse.prepared(task[0], "src"), reuse.prepared(task[1], "dst")
    return replace(registrar.register(src, dst, **task[2]), _target=None)
