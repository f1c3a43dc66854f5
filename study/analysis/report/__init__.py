"""One HTML page about a study, with findings, figures and tables."""
