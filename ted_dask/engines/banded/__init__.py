"""The banded engine: for close trees, time and memory follow the distance, not n x m."""
