"""State-feedback methods, u = -Kx: one file for each."""
