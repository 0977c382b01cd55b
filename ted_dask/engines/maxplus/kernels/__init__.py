"""Kernels of the max-plus engine: its products, and the instances below its cut-offs."""
