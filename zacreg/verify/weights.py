"""The only fitted numbers in zacreg. benchmarks/fit_verdict.py and fit_warps.py fit them."""

TERMS = {
    "evidence": 7.5,  # asinh(nats / 10), from shape and partners; and the same from features.
    "partners": 2.1,  # The same from partners alone, whose nats are the more exact.
    "detail": 2.2,  # The log share of agreeing cells whose normals scatter: edges, and not floors.
    "misses": -3.6,  # The log share of cells that hover over a flat part of the other set.
    "free space": -1.0,  # The log share of cells where the larger set's scanner saw nothing.
    "freedoms": -3.0,  # A third dimension, or a free scale, gives chance more ways to fit.
    "rescaling": -3.2,  # A set that is shrunk fits in many places.
}
CHANCE = 26.8  # The score that "none of these" has beside runners-up that score as much.
RUNNERS_UP = 0.6  # How far it follows their scores.

WARP_TERMS = {
    "misfit": -9.5,  # The log of what is unexplained, plus the costs below.
    "partners": 4.7,  # asinh(nats / 10).
    "pattern": 71.0,  # The correlation of two densities.
    "upright": 2.8,  # From 0 to 1: sets that lie in one frame are seldom turned far.
    "rescaling": -1.5,  # From 0 to 1: nor are they often in other units.
    "misses": -1.7,  # The log share of nodes that are clearly off: a nose that points backward.
    "freedom": -0.85,  # The log of how finely the warp can bend.
}
WARP_CHANCE, WARP_RUNNERS_UP = 20.9, 0.35
BEND, STRETCH, PART = 0.62, 0.65, 0.05  # Costs, beside about 1 for a set that is all unexplained.
