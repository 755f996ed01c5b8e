"""The door: from what a caller passes to point sets, and to the problem that is solved."""

from zacreg.inputs.knowledge import problem_of
from zacreg.inputs.sets import as_point_set, as_point_sets, mesh_of, prepare, read_set

__all__ = ["as_point_set", "as_point_sets", "mesh_of", "prepare", "problem_of", "read_set"]
