"""One HTML page about a study: evidence, then findings, figures and tables, then markup."""
