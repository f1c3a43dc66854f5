"""Figures of a study's results, one file per kind. Users reach them as `study.plot`."""
