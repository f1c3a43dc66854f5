"""One request, through a method and the metrics, to a status."""
