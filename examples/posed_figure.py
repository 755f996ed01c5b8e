"""Carry a whole template, and a point inside it, onto one view of the body in another pose."""

import numpy as np

import zacreg

rest, posed = zacreg.shapes.load("figure_rest"), zacreg.shapes.load("figure_posed")
template, truth, other = rest[::2], posed[::2], posed[1::2]  # The two share no points.

# A camera in front sees the nearest points along each line of sight.
pixels = np.unique(np.floor(other[:, ::2] / 0.04), axis=0, return_inverse=True)[1].ravel()
nearest = np.full(pixels.max() + 1, np.inf)
np.minimum.at(nearest, pixels, other[:, 1])
view = other[other[:, 1] < nearest[pixels] + 0.035]

result = zacreg.register(template, view, model="nonrigid")
result.plot("figure.png")

misses = np.linalg.norm(result.aligned - truth, axis=1)
sure = result.point_confidence >= 0.5
print(result.reason)
print(f"Sure of {sure.mean():.0%} of the template, which misses by {misses[sure].mean():.3f} m.")
print(f"The rest misses by {misses[~sure].mean():.3f} m.")
print("The left elbow goes to", result.transform([0.44, 0.03, 1.33]).round(2))
