"""The vocabulary that every layer shares: plants, poles, statuses, options and errors."""
