"""numba kernels: arrays in, arrays out. They allocate nothing; callers bring the workspace."""
