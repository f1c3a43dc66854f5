"""Every design's values as CSV, Parquet or netCDF."""
