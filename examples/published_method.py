"""ZAC as published, step by step: a soft correspondence P, and then a fit to it, in turn."""

import numpy as np

import zacreg
from zacreg.evaluation import cases

# A fish at a turn of 135°, with as many outliers as inliers in each set.
case = next(cases("rigid", "fish", turn=135, outliers=100))
src, dst = case.src, case.dst
is_outlier = ~np.isin(np.arange(len(src)), case.truth[:, 0])

k = min(len(src), len(dst)) // 2  # The paper's choice, and this method's default.
result = zacreg.register(src, dst, method="paper", k=k, trace=True, max_iterations=6)

print(f"m = {len(src)}, n = {len(dst)}, so k = 0.5·min(m, n) = {k}")
print("step  matched by      sum of P  on true pairs  zero rows  of them outliers   error")
for number, step in enumerate(result.steps, 1):
    soft = step.correspondence.toarray()
    # The zero-assignment constraint: P sums to k, so the other rows get nothing.
    zero_rows = soft.sum(axis=1) == 0
    right = soft[case.truth[:, 0], case.truth[:, 1]].sum()
    error = zacreg.metrics.average_inlier_error(step.transform(src), dst, case.truth)
    print(
        f"{number:4}  {step.matched_by:14}  {soft.sum():8.1f}  {right:13.1f}  "
        f"{zero_rows.sum():9}  {is_outlier[zero_rows].sum():16}  {error:6.4f}"
    )

print(result.transform)
result.animate("published_method.gif")
assert error < 0.02
