"""Vectors and pointers for all kernels, and what the target CPU can do."""
