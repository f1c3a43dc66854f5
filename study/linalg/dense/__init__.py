"""Products, solves, norms and reductions of small dense matrices."""
