"""Statistics with their intervals."""
