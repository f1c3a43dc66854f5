"""Polynomials, their roots, and the true poles of a closed loop."""
