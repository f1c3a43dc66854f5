"""Output-feedback methods, u = -Ky: one file for each, and two with the steps that they share."""
