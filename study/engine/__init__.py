"""From a study to chunks to Dask tasks: the only code that knows distributed."""
