"""Scanners' clouds: LAS, E57, PTX, PCD and KITTI's rows of floats."""
