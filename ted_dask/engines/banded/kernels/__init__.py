"""Kernels of the banded engine: string alignment, and Zhang-Shasha inside a corridor."""
