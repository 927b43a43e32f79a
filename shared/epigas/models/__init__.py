"""The models, and how a scenario becomes the table that the kernels read."""
