"""Numerical kernels. They take and give arrays, and know nothing of models or laws."""
