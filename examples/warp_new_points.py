"""Fit a smooth warp on one set of points, and apply it to others."""

import numpy as np

import zacreg


def bend(points):
    return points + 0.06 * np.sin(4 * points[:, ::-1])


outline = zacreg.shapes.load("fish")
result = zacreg.register(outline, bend(outline), model="nonrigid")
result.transform.save("warp.json")
result.plot("warp.png")

# Points that the fit never saw: the fish's eye, gill and belly.
features = np.array([[-0.38, 0.03], [-0.25, -0.02], [-0.05, -0.12]])
warp = zacreg.load_transform("warp.json")
moved = warp(features)

print(result.reason)
print("They move by", np.linalg.norm(moved - features, axis=1).round(4))
print("and miss by ", np.linalg.norm(moved - bend(features), axis=1).round(4))
print("The inverse brings them back:", np.allclose(warp.inverse()(moved), features))
