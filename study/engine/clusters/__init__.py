"""Starting or reaching a Dask cluster: local, at an address, or in SLURM jobs."""
