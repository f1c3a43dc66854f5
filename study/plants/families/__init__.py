"""Ensembles of plants: one file per family."""
