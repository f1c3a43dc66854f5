"""Cutting a study into tasks, and getting those done on a cluster."""
