"""TEDS, the score of a predicted HTML table against the true one. It never loads Numba."""

from ted_dask.table_scores.score import teds

__all__ = ["teds"]
