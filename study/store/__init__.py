"""The dataset's layout, its writes and what is missing from it: the only code that knows zarr."""

from study.store.reading import open_results, read_progress, read_study

__all__ = ["open_results", "read_progress", "read_study"]
