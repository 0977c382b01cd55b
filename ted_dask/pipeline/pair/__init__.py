"""One large pair as a Dask graph, and its checkpoints."""
