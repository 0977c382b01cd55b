"""The public functions and classes, which `ted_dask` gathers."""
