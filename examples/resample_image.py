"""Register the corners of two images, and resample one onto the other."""

import numpy as np
from skimage import data, feature, transform

import zacreg

fixed = data.camera() / 255
motion = transform.SimilarityTransform(rotation=0.5, translation=[130, -90])
moving = transform.warp(fixed, motion, mode="edge")


def corners(image):
    """scikit-image finds (row, column), but its transforms take (x, y)."""
    return feature.corner_peaks(feature.corner_harris(image, sigma=2), 6, num_peaks=120)[:, ::-1]


result = zacreg.register(corners(moving), corners(fixed))

# The same line serves a warp.
resampled = result.transform.resample(moving, fixed.shape, fill=np.nan)

before, after = (np.nanmean(np.abs(image - fixed)) for image in (moving, resampled))
print(f"The images differ by {before:.3f} before, and by {after:.3f} after.")
assert result.trusted and after < before / 10
