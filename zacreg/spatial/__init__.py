"""Neighbours, sampling, local shape and descriptors. Kernels take three columns: z = 0 in 2-D."""
