"""numba kernels: arrays in, arrays out. They allocate nothing; callers bring the workspace."""

from epigas.kernels.processor import choose_processor

choose_processor()
