"""The names that a dataset uses for itself, and that a user's metric or option cannot have there."""

DIMS = ("case", "algorithm", "plant")
CASE_COORDINATES = {
    "family": "family of plants",
    "n": "number of states",
    "m": "number of inputs",
    "p": "number of outputs",
    "pattern": "pattern of the target poles",
    "timebase": "continuous or discrete time",
    "problem": "design problem",
}
ENSEMBLE = "ensemble_id"
"""A coordinate over (case, algorithm) that is equal where two methods got the same plants."""
AS_STORED = "polestudy_metric"
"""A key in the encoding of a stored metric. Renaming keeps it, and arithmetic drops it."""
IN_RESULTS = {
    *(*DIMS, *CASE_COORDINATES, "feedback", "gain_row", "gain_column"),
    *("status", "gain", "gain_limited", "cond_controllability", "design_seconds"),
}
# Statistics keep the coordinates of their results, beside variables and attributes of their own.
IN_STATISTICS = {
    *("name", "seed", "tolerance", "config", "versions", "sources", "partial", "done", "total", "confidence"),
    *("metric", "metrics", "better", "a", "b", "counted", "success_rate", "pairs", "wins", "ties", "losses"),
    *("win_rate", "p_value", "plants", "position", "ratio", "share", "solved"),
}
OPENED_FROM = "source"
"""The key, in a dataset's `encoding`, under which xarray keeps where it was opened."""
