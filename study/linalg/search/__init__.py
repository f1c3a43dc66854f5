"""Compiled searches for eigenvectors and gains."""
