"""``zacreg info``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
import numpy as np

from zacreg.cli import console, options
from zacreg.io.cloud import Cloud
from zacreg.io.formats import read_cloud
from zacreg.viz.summary import coordinates


@click.command("info")
@click.argument("file", type=options.FILE)
@options.columns_option
@options.json_option
def command(file: Path, columns: str | None, as_json: bool) -> int:
    """Show what zacreg reads from FILE: its points, their extent and what else it holds."""
    facts = _facts(read_cloud(file, columns))
    if as_json:
        console.print_json(facts)
        return console.DONE
    click.echo(console.printable(f"{file}: {facts['rows']:,} points in {facts['dim']}-D"))
    rows = {"Format": facts["format"].upper(), "Coordinates": facts["coordinates"]}
    if facts["space"]:
        rows["Space"] = facts["space"]
    if holes := facts["rows"] - facts["finite"]:
        rows["Holes"] = f"{holes:,} rows hold NaN or inf"
    for label, key in (("From", "min"), ("To", "max"), ("Mean", "mean")) if facts["finite"] else ():
        rows[label] = coordinates(facts[key])
    if facts["faces"]:
        rows["Faces"] = f"{facts['faces']:,}"
    if facts["attributes"]:
        rows["Attributes"] = ", ".join(facts["attributes"])
    console.print_table(rows)
    return console.DONE


def _facts(cloud: Cloud) -> dict[str, Any]:
    rows, dim = cloud.points.shape
    finite = cloud.points[np.isfinite(cloud.points).all(axis=1)]
    measures: dict[str, Any] = {"min": np.min, "max": np.max, "mean": np.mean}
    return {
        "format": cloud.kind,
        "rows": rows,
        "finite": len(finite),
        "dim": dim,
        "columns": cloud.axes[:dim],
        "coordinates": cloud.coordinates(),
        "space": cloud.space or None,
        **{
            key: measure(finite, axis=0) if len(finite) else None
            for key, measure in measures.items()
        },
        "faces": len(cloud.faces or ()),
        "attributes": list(cloud.fields),
    }
