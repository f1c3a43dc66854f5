"""Reading a dataset in regions, so that its size costs no memory."""
