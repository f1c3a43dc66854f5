"""Rules for the target poles."""
