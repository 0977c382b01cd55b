"""Batch jobs over corpora: plans, tasks, and the runner that takes them to a Dask cluster."""
