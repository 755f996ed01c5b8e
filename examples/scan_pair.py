"""Align two partial range scans from their files, and save the results."""

import numpy as np

import zacreg

src_file, dst_file = zacreg.shapes.path("scan_src"), zacreg.shapes.path("scan_dst")

result = zacreg.register(src_file, dst_file)
if not result.trusted:
    raise SystemExit(result.reason)

zacreg.write_points("aligned.ply", result.aligned)
result.transform.save("pose.json")
result.transform.save("pose.txt")  # The plain matrix, for CloudCompare.
result.plot("scan_pair.png")

true_places = zacreg.shapes.true_pose("scan")(zacreg.read_points(src_file))
miss = np.linalg.norm(result.aligned - true_places, axis=1).mean()
print(result)
print(f"The points end {1000 * miss:.3f} mm from their true places, on average.")
