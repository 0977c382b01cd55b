"""Where work runs: threads or a Dask cluster, for the tasks of a job and the graph of a pair."""
