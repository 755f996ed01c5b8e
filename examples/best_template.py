"""Pick the best of several templates for each mask in a folder, by mismatch.

python examples/best_template.py TEMPLATES MASKS takes two folders of pictures. Without them, it
draws some of its own.
"""

import sys
from pathlib import Path

import numpy as np
from skimage import draw, io

import zacreg


def drawn(folder, poses):
    """A folder with a mask of each sample shape, at a turn in radians and a size in pixels."""
    Path(folder).mkdir(exist_ok=True)
    for name, (turn, size) in poses.items():
        rotation = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
        corners = zacreg.RigidTransform(rotation, [80, 80], size)(zacreg.shapes.load(name))
        mask = draw.polygon2mask((160, 160), corners[:, ::-1])  # It takes (row, column).
        io.imsave(f"{folder}/{name}.png", mask * np.uint8(255), check_contrast=False)
    return folder


folders = sys.argv[1:] or [
    drawn("templates", {"bird": (0, 100), "cat": (0, 100), "fish": (0, 100)}),
    drawn("masks", {"cat": (2.0, 80), "fish": (-1.0, 115)}),
]
template_files, mask_files = (sorted(Path(folder).glob("*.*")) for folder in folders)

# A picture stands for its outline. Prepared, that is found once and not for every pair.
templates = {path.stem: zacreg.prepare(path) for path in template_files}
registrar = zacreg.Registrar(scale=True, effort="quick")  # A wrong template uses all the effort.
for path in mask_files:
    mask = zacreg.prepare(path)
    fits = {name: registrar.register(shape, mask) for name, shape in templates.items()}
    ranked = sorted(fits, key=lambda name: fits[name].mismatch)
    scores = ", ".join(f"{name} {fits[name].mismatch:.3f}" for name in ranked)
    print(f"{path.name}: {ranked[0]}, {fits[ranked[0]].status} ({scores})")
    assert sys.argv[1:] or ranked[0] == path.stem
