"""Kernels for one small pair, where a call costs more than its cells."""
