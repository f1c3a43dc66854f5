"""Statistics and tables. This layer reads datasets and nothing else."""
