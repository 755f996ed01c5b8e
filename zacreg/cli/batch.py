"""``zacreg batch``."""

from __future__ import annotations

import hashlib
import os
from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from zacreg.batch import reuse
from zacreg.batch.cluster import dask_client
from zacreg.batch.journal import STATUSES, Journal, Record, journal
from zacreg.batch.manifest import INPUTS, OUTPUTS, Row, read_manifest
from zacreg.batch.running import FailedPair, runner
from zacreg.cli import console, options
from zacreg.cli.attributes import Attributes
from zacreg.cli.options import FILE
from zacreg.cli.outputs import check_outputs, save_transform, write_aligned
from zacreg.cli.pictures import resampler, wants_picture
from zacreg.cli.register import as_document
from zacreg.core.progress import reporter
from zacreg.errors import InputError
from zacreg.inputs import read_set
from zacreg.io.formats import check_extension, in_frame_of
from zacreg.io.spreadsheet import write_csv
from zacreg.io.transform_files import load_transform
from zacreg.options import ModelName, Options
from zacreg.registrar import Registrar
from zacreg.viz.limits import Limits

_FIGURES = ("status", "reason", "error", "matches", "src_points", "dst_points", "scale")
_MOST_TOLD = 10
# Options at these defaults are not stored, so that results from before they existed resume too.
_LATER = {"effort": "normal", "mirror": False, "distances": False, "change": False}


@dataclass(frozen=True)
class _Job:
    """What every pair's files are read and written with."""

    columns: str | None
    attributes: Attributes
    distances: bool
    limits: Limits


class _Tally:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.statuses: Counter[str] = Counter()
        self.passes: Counter[bool | None] = Counter()

    def add(self, record: Record) -> None:
        self.statuses[record["status"]] += 1
        self.passes[_passed(record, self.limits)] += 1


def _passed(record: Record, limits: Limits) -> bool | None:
    """From the share, since 0.2.0 recorded only that."""
    share = record.get("within_tolerance")
    return None if share is None else limits.passes(share)


@click.command("batch")
@click.argument("manifest", type=FILE)
@options.model_option
@click.option(
    "-o",
    "--out",
    type=FILE,
    metavar="FILE",
    help="The results, one JSON object a line.  [default: beside MANIFEST, as .results.jsonl]",
)
@click.option("--table", type=FILE, metavar="FILE", help="At the end, write the results as CSV.")
@options.scheduler_option
@click.option("--retry-failed", is_flag=True, help="Run again the pairs that failed earlier.")
@options.json_option
@options.columns_option
@options.distances_option
@options.tolerance_option
@options.require_option
@options.change_option
@options.attribute_options
@options.engine_options
def command(
    manifest: Path,
    model: ModelName,
    out: Path | None,
    table: Path | None,
    scheduler: str | None,
    retry_failed: bool,
    as_json: bool,
    columns: str | None,
    threads: int | None,
    distances: bool,
    tolerance: float | None,
    require: float | None,
    change: bool,
    **engine: Any,
) -> int:
    """Register every pair of files that MANIFEST lists.

    MANIFEST is a CSV with the columns src and dst, and optionally init (a transform to refine),
    out (where to write src aligned) and transform (where to save it). Paths start at its folder.

    Each result is appended as it finishes. Run the same command again to resume.

    \b
      zacreg batch pairs.csv --table results.csv

    Exit status: 0 all trusted, 3 some not trusted or failed, 4 all trusted but some short of
    --require, 2 an unusable manifest or option.
    """
    given = {"model": model, "columns": columns, "distances": distances, "tolerance": tolerance}
    given |= {"require": require, "change": change, **engine}
    limits = options.checked_limits(tolerance, require, change)
    job = _Job(columns, Attributes.taken_from(engine), distances, limits)
    Options(model, threads=threads, **engine)
    out = out or manifest.parent / f"{manifest.stem}.results.jsonl"
    if out.suffix.lower() == ".csv":
        raise InputError(f"cannot write {out}: --out takes JSON lines, so use --table for CSV")
    total = _checked_count(manifest, {"--out": out, "--table": table})
    check_outputs([out, table], [])
    settings = {name: value for name, value in given.items() if value != _LATER.get(name)}
    settings = console.plain(settings)
    tally = _Tally(limits)
    counts = tally.statuses
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(dask_client(scheduler))
        results = stack.enter_context(journal(out, settings, retry_failed))
        run = stack.enter_context(runner(client, max(total - len(results), 1), threads))
        report = stack.enter_context(reporter(console.shows_progress()))
        work = partial(_run, Registrar(model, threads=run.threads, **engine), job)
        outcomes = run.outcomes(work, _remaining(manifest, results, tally), in_order=False)
        ran = 0
        for row, outcome in stack.enter_context(closing(outcomes)):
            record = _record(row, outcome)
            results.append(row.key, record)
            tally.add(record)
            ran += 1
            report(f"{counts.total():,} of {total:,}", counts.total() / total)
            if record["status"] == "failed" and counts["failed"] <= _MOST_TOLD:
                console.tell(f"line {row.line} failed: {record['reason']}")
        if table:
            _write_table(table, manifest, results, limits)
    _print_summary(tally, ran, [path for path in (out, table) if path], as_json)
    if counts["trusted"] < counts.total():
        return console.NOT_TRUSTED
    return console.OUT_OF_TOLERANCE if require and tally.passes[False] else console.DONE


def _checked_count(manifest: Path, own_outputs: dict[str, Path | None]) -> int:
    """Read the manifest through, so that no output can replace an input or another output."""

    def digest(path: Path) -> int:
        name = os.fsencode(os.path.normcase(os.path.realpath(path)))
        return int.from_bytes(hashlib.blake2b(name, digest_size=8).digest())

    def files() -> Iterator[tuple[str, Path, bool]]:
        yield "the manifest", manifest, False
        for row in read_manifest(manifest):
            for column in row.files:
                if path := row.path(column):
                    yield f"{column} on line {row.line}", path, column in OUTPUTS
        yield from ((option, path, True) for option, path in own_outputs.items() if path)

    if not (count := sum(1 for _ in read_manifest(manifest))):
        raise InputError(f"{manifest} lists no pairs")
    read, written = array("Q"), array("Q")
    for _, path, is_output in files():
        (written if is_output else read).append(digest(path))
    names, uses = np.unique(written, return_counts=True)
    if len(clashes := names[(uses > 1) | np.isin(names, read)]):
        users = (entry for entry in files() if digest(entry[1]) == int(clashes[0]))
        first = next(users)
        second = next(entry for entry in users if first[2] or entry[2])
        raise InputError(
            f"{second[1]} is both {first[0]} and {second[0]}: give each output a file of its own"
        )
    return count


def _remaining(manifest: Path, results: Journal, tally: _Tally) -> Iterator[Row]:
    for row in read_manifest(manifest):
        if earlier := results.claim(row.key):
            tally.add(earlier)
        else:
            yield row


def _run(registrar: Registrar, job: _Job, row: Row) -> Record:
    """One pair, on a worker. Its files are whole before its result is recorded."""
    src, dst, init, out, transform = map(row.path, (*INPUTS, *OUTPUTS))
    if not src or not dst:
        raise InputError(f"its {'dst' if src else 'src'} cell is empty")
    check_outputs([out, transform], [])
    resamples = wants_picture(out, src)
    if out and not resamples:
        check_extension(out)
    sets = reuse.prepared(src, "src", job.columns), reuse.prepared(dst, "dst", job.columns)
    cloud, picture = read_set(src, job.columns) if out or job.attributes.of_src else (None, None)
    of_dst = resamples or job.attributes.of_dst or (cloud and cloud.space)
    fixed, page = read_set(dst, job.columns) if of_dst else (None, None)
    write_resampled = resampler(out, picture, page) if out and resamples else None
    known = job.attributes.keywords((src, cloud), (dst, fixed))
    result = registrar.register(*sets, init=load_transform(init) if init else None, **known)
    if transform:
        save_transform(result.transform, transform, sets[1].given)
    if write_resampled:
        write_resampled(result.transform)
    elif out and cloud:
        cloud = in_frame_of(cloud, fixed) if fixed else cloud
        write_aligned(cloud, result, out, job.distances, job.limits.change)
    document: Record = console.plain(as_document(result, job.limits))
    status = "trusted" if result.trusted else "untrusted"
    return {"status": status, "cause": document.pop("status"), **document}


def _record(row: Row, outcome: Record | FailedPair) -> Record:
    if isinstance(outcome, FailedPair):
        outcome = {"status": "failed", "trusted": False, "reason": outcome.reason}
    return {"line": row.line, **row.files, **outcome, "labels": row.labels}


def _write_table(path: Path, manifest: Path, results: Journal, limits: Limits) -> None:
    """The manifest's present rows in order, each with its result."""
    labels = dict.fromkeys(name for row in read_manifest(manifest) for name in row.labels)
    results.index()
    side = max(len(record.get("matrix", ())) for _, record in results.records())
    checked = any("within_tolerance" in record for _, record in results.records())
    figures = [*_FIGURES, *["within_tolerance"] * checked]
    # These come last, so that the released columns keep their places.
    added = ["rmse", *["passed"] * checked, *["changed"] * limits.change]
    entries = [(i, j) for i in range(side) for j in range(side)]

    def rows() -> Iterator[list[Any]]:
        for row in read_manifest(manifest):
            record = results.claim(row.key) or {}
            record["passed"], matrix = _passed(record, limits), record.get("matrix", ())
            yield [
                *(row.files.get(name) for name in ("src", "dst")),
                *map(row.labels.get, labels),
                *map(record.get, figures),
                *(matrix[i][j] if max(i, j) < len(matrix) else None for i, j in entries),
                *map(record.get, added),
            ]

    cells = [f"m{i}{j}" for i, j in entries]
    write_csv(path, ["src", "dst", *labels, *figures, *cells, *added], rows())


def _print_summary(tally: _Tally, ran: int, written: list[Path], as_json: bool) -> None:
    counts, tolerance = tally.statuses, tally.limits.tolerance
    total, figures = counts.total(), {status: counts[status] for status in STATUSES}
    if tolerance:
        figures |= {"passed": tally.passes[True], "out_of_tolerance": tally.passes[False]}
    if as_json:
        console.print_json({"pairs": total, **figures, "ran": ran, "out": str(written[0])})
        return
    click.echo(
        f"{total:,} pair{'s' * (total != 1)}: {counts['trusted']:,} trusted, "
        f"{counts['untrusted']:,} not trusted, {counts['failed']:,} failed."
        + (f" {total - ran:,} came from an earlier run." if ran < total else "")
    )
    if tolerance:
        passed, out = tally.passes[True], tally.passes[False]
        click.echo(f"At a tolerance of {tolerance:g}: {passed:,} pass, {out:,} fail.")
    click.echo(console.printable(f"Results are in {' and '.join(map(str, written))}"))
