"""Compiling with Numba: decorators, the cache, CPU levels, and explicit vectors."""
