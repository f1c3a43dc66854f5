"""The options by which `study table` and `study plot` choose what to show, and under what names."""

from fnmatch import fnmatchcase
from typing import Annotated, Any

import typer

from study.base.errors import StudyError, unknown

Metric = Annotated[str, typer.Option(metavar="NAME", help="A metric, or success_rate or unstable_rate.")]
Cases = Annotated[
    list[str] | None,
    typer.Option(
        "--case",
        metavar="CASE",
        help='Use only this case, or the cases that match a pattern such as "*-m2". May be repeated.',
    ),
]
Methods = Annotated[
    list[str] | None,
    typer.Option("--method", metavar="METHOD", help="Use only this method. May be repeated."),
]
Names = Annotated[
    list[str] | None,
    typer.Option(
        "--name",
        metavar="LABEL=TEXT",
        help="Show TEXT instead of LABEL. TEXT may contain $mathematics$. May be repeated.",
    ),
]


def selected(store: str, cases: list[str] | None, methods: list[str] | None) -> Any:
    """Open a store's results, with only the cases and methods that match the patterns, if there are any."""
    from study.analysis.read.samples import as_results
    from study.store import open_results

    ds = as_results(open_results(store))
    for dimension, option, patterns in (("case", "--case", cases), ("algorithm", "--method", methods)):
        labels = ds[dimension].values.tolist()
        chosen = {label for pattern in patterns or ["*"] for label in _matching(labels, pattern, option)}
        if patterns:
            ds = ds.isel({dimension: [label in chosen for label in labels]})
    return ds


def _matching(labels: list[str], pattern: str, option: str) -> list[str]:
    """Return the label that equals the pattern, or else all that match it as a shell pattern."""
    if pattern in labels:
        return [pattern]
    matches = [label for label in labels if fnmatchcase(label, pattern)]
    if not matches:
        raise StudyError(f"{option}: {unknown(pattern, labels)}")
    return matches


def read_names(pairs: list[str] | None, ds: Any, by: str) -> dict[str, str]:
    """Return the text to show for each label, from the LABEL=TEXT of each `--name`."""
    known = _nameable(ds, by)
    names: dict[str, str] = {}
    for pair in pairs or ():
        if "=" not in pair:
            raise StudyError(f'--name: write LABEL=TEXT, not "{pair}"')
        # A label may hold "=" too, so the longest one that fits is meant.
        key = max((key for key in known if pair.startswith(f"{key}=")), key=len, default=None)
        if key is None:
            raise StudyError(f"--name: {unknown(pair.partition('=')[0], dict.fromkeys(known))}")
        text = pair.removeprefix(f"{key}=")
        if names.setdefault(key, text) != text:
            raise StudyError(f'--name: "{key}" is given two names')
    return names


def _nameable(ds: Any, by: str) -> list[str]:
    """Return every label that a table or a figure against `by` may show."""
    from study.analysis.read.layout import arranged
    from study.analysis.read.short_labels import variant_names
    from study.analysis.stats.summary import RATES

    panels = arranged(ds, by)
    labels = [*ds.variables, *RATES, "time", *variant_names(ds, by).values()]
    for panel in panels:
        labels += [line.title for line in panel.lines]
    for panel in panels:
        labels += [f"{x:g}" if isinstance(x, float) else str(x) for x in (panel.title, *panel.values)]
    return labels
