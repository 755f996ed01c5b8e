"""The picture and the report of ``find_all``."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from zacreg.core.arrays import Floats
from zacreg.transforms import AffineTransform
from zacreg.viz.groups import (
    GREY,
    colour_of,
    draw_groups,
    draw_label,
    groups_scene,
    keyed_table,
    thinned,
    two_panels,
)
from zacreg.viz.page import Page, matrix_tag, name_tag
from zacreg.viz.plot import INK, as_image_tag, saved
from zacreg.viz.scene import box, viewpoint
from zacreg.viz.shown import Shown
from zacreg.viz.summary import COPY_HEADS, copies_found, copy_figures

_AROUND = 0.25  # The margin of the close view, as a share of its width.


def plot_copies(
    copies: Sequence[Shown],
    part: Floats,
    scene: Floats,
    path: str | os.PathLike[str] | None,
    figure: Figure | None = None,
) -> Figure:
    figure, panels = two_panels(copies_found(len(copies)), bool(copies), path, figure)
    groups, view = thinned([copy.transform(part) for copy in copies]), viewpoint(scene)
    colours = [*map(colour_of, range(len(copies))), GREY]
    draw_groups(panels[0], "The places", [*groups, scene], colours, view)
    if not copies:
        panels[1].set_visible(False)
        return saved(figure, path)
    low, high = box(np.vstack(groups))
    margin = _AROUND * (high - low).max()
    near = scene[((scene > low - margin) & (scene < high + margin)).all(axis=1)]
    draw_groups(panels[1], "Close up", [*groups, near], colours, view)
    for number, (copy, group) in enumerate(zip(copies, groups, strict=True), 1):
        for axes in panels:
            draw_label(axes, view @ group.mean(axis=0), f"{number}{'?' * (not copy.trusted)}")
    if not all(copy.trusted for copy in copies):
        figure.text(0.5, 0.025, "? marks a copy whose pose is not trusted.", ha="center", color=INK)
    return saved(figure, path)


def write_copies_report(
    path: str | os.PathLike[str],
    copies: Sequence[Shown],
    part: Floats,
    scene: Floats,
    names: tuple[str, str],
) -> None:
    colours = [colour_of(index) for index in range(len(copies))]
    cells = [(str(number), *copy_figures(copy)) for number, copy in enumerate(copies, 1)]
    picture = as_image_tag(
        plot_copies(copies, part, scene, None, Figure()), "The copies in the scene"
    )
    matrices = "".join(
        f"<h2>Copy {number}</h2>{matrix_tag(copy.transform.matrix)}"
        for number, copy in enumerate(copies, 1)
        if isinstance(copy.transform, AffineTransform)
    )
    doubted = sum(not copy.trusted for copy in copies)
    Page(
        title=" in ".join(names),
        heading=f"{name_tag(names[0], 'source')} in {name_tag(names[1], 'target')}",
        verdict=copies_found(len(copies)),
        good=bool(copies) and not doubted,
        reason=f"The pose of {doubted} is open, as a symmetric part's is." if doubted else "",
        aside="<h2>Copies</h2>"
        + keyed_table(("Copy", *COPY_HEADS), list(zip(colours, cells, strict=True))),
        below=picture + matrices,
        scene=groups_scene(
            thinned([copy.transform(part) for copy in copies]), colours, scene, GREY
        ),
        sets=("Copies", "Scene"),
    ).write(path)
