"""Align two photographs by their keypoints, with no ratio test and no inlier threshold."""

import numpy as np
from skimage import data, feature, transform

import zacreg

first = transform.rescale(data.camera(), 0.5)
view = transform.AffineTransform(scale=(0.9, 0.7), rotation=0.5, shear=0.15, translation=(70, -10))
second = transform.warp(first, view.inverse) + np.random.default_rng(0).normal(0, 0.05, first.shape)

points, descriptors = [], []
for image in (first, second):
    sift = feature.SIFT()
    sift.detect_and_extract(image)
    points.append(sift.positions[:, ::-1])  # From (row, column) to (x, y).
    descriptors.append(sift.descriptors)

# Every keypoint is proposed for the one most like it, so most pairs are wrong.
pairs = feature.match_descriptors(descriptors[0], descriptors[1], cross_check=False)
src, dst = points[0][pairs[:, 0]], points[1][pairs[:, 1]]

result = zacreg.fit(src, dst, "affine")
print(result.reason)
print(f"{result.src_inliers.sum()} of {len(pairs)} pairs hold, to {result.rmse:.2f} pixels")
print(f"The map is {np.abs(result.aligned - view(src)).mean():.2f} pixels from the true one")
result.plot("keypoints.png")
