"""Open3D's viewer, on the aligned sets at full resolution."""

from __future__ import annotations

import os
import sys
from typing import Any

import numpy as np

from zacreg.core.arrays import Floats, padded
from zacreg.errors import InputError
from zacreg.viz.scene import DST_COLOUR, SRC_COLOUR


def checked_open3d() -> Any:
    """Open3D, if it can open a window here."""
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        raise InputError("--view needs a display, and there is none: use --report or --plot")
    try:
        import open3d
    except (ImportError, OSError) as cause:
        raise InputError(f"--view needs Open3D ({cause}): pip install open3d") from None
    return open3d


def show(aligned: Floats, dst: Floats) -> None:
    """Returns when the user closes the window."""
    open3d = checked_open3d()
    window = open3d.visualization.Visualizer()
    with open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error):
        if not window.create_window("zacreg: the source is orange, the target blue", 1200, 800):
            raise InputError("Open3D cannot open a window on this display: use --report or --plot")
        centre = np.nanmedian(dst, axis=0)  # The viewer draws in float32.
        for points, colour in ((aligned, SRC_COLOUR), (dst, DST_COLOUR)):
            finite = padded(points[np.isfinite(points).all(axis=1)] - centre)
            cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(finite))
            cloud.paint_uniform_color([byte / 255 for byte in bytes.fromhex(colour[1:])])
            window.add_geometry(cloud)
        window.run()
        window.destroy_window()
