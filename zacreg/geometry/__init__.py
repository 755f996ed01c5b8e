"""Sampling, neighbours and local shape. Kernels take three columns: see ``arrays.padded``."""
