"""TEDS, the score of a predicted table against the true one. It never loads Numba."""

from ted_dask.table_scores.score import teds

__all__ = ["teds"]
