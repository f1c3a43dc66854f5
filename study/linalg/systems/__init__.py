"""Norms, Gramians and Riccati equations of linear systems."""
