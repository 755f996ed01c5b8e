"""Find a template in clutter, at an unknown turn and scale."""

import numpy as np

import zacreg

template = zacreg.shapes.load("bird")

rng = np.random.default_rng(0)
truth = zacreg.RigidTransform([[-0.6, -0.8], [0.8, -0.6]], translation=[3, 2], scale=1.8)
seen = truth(template) + rng.normal(0, 0.005, template.shape)
clutter = rng.uniform([1.5, 0.5], [4.5, 3.5], (150, 2))
scene = rng.permutation(np.vstack([seen, clutter]))

result = zacreg.register(template, scene)

print(result.reason)
print("found:", result.transform)
print("truth:", truth)
print(f"{result.dst_inliers.sum()} of the scene's {len(scene)} points belong to the template")
result.plot("template_2d.png")
