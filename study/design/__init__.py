"""Takes one request through a method and the metrics, and gives it a status."""
