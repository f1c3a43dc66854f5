"""Numbers that hold eight plants at once, and how kernels made of them are compiled and cached."""
