"""Corpora and results as Parquet, on any file system that fsspec knows."""
