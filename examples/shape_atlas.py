"""The mean and the first mode of some fish, and a landmark carried from one to all."""

import numpy as np

import zacreg

fish = zacreg.shapes.load("fish")[::2]
school = [fish + bend * fish[:, :1] ** 2 * [0, 1] for bend in (-0.3, 0.0, 0.3)]

model = zacreg.atlas(school, template=0)
print(model, f"The first holds {model.variances[0] / model.variances.sum():.0%} of the variance.")

tip = school[0][school[0][:, 0].argmax()]
on_mean = model.registrations[0].transform.inverse()(tip)
print(np.round([fit.transform(on_mean) for fit in model.registrations], 2))
