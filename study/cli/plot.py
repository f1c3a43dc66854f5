"""study plot"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from study.base.errors import StudyError
from study.base.files import drafted
from study.cli.options import Load, Store, check_plot
from study.cli.selection import Cases, Methods, Names, read_names, selected


def command(
    store: Store,
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="The .pdf, .png or .svg file to write. An existing file is replaced."
        ),
    ],
    metric: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="A metric, success_rate, unstable_rate or time. "
            "Default: pole_error; unstable_rate for a fixed controller; success_rate for output feedback.",
            show_default=False,
        ),
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The x axis: a coordinate such as n, or a metric or parameter, which gives a scatter plot. "
            "Default: the coordinate that varies.",
            show_default=False,
        ),
    ] = None,
    map_by: Annotated[
        str | None,
        typer.Option(
            "--map",
            metavar="NAME",
            help="Draw a heat map of the success rate against --by and this coordinate.",
        ),
    ] = None,
    statistic: Annotated[
        Literal["median", "tail95", "tail99"],
        typer.Option(metavar="NAME", help="median, or tail95 or tail99 (the 95th or 99th percentile)."),
    ] = "median",
    cases: Cases = None,
    methods: Methods = None,
    names: Names = None,
    poles: Annotated[
        bool, typer.Option("--poles", help="Draw the closed-loop poles of one case instead.")
    ] = False,
    by_parameters: Annotated[
        bool,
        typer.Option("--causes", help="Draw the failing plants over their uncertain parameters instead."),
    ] = False,
    load: Load = None,
) -> None:
    """Draw a figure for a paper, as PDF, PNG or SVG.

    The figure shows one metric for each method, against the coordinate that varies in the study.

    Examples:
        study plot quickstart.zarr --metric success_rate --out success.pdf
        study plot quickstart.zarr --poles --case "*-n8-*" --out poles.png
    """
    from study.analysis.plot.overview import default_metric, default_ordinate, overview
    from study.plot import against, causes, scatter, success_map

    check_plot(out, "--out")
    if by_parameters and (poles or by or map_by or metric):
        raise StudyError("--causes: is a figure of its own; leave out --poles, --by, --map and --metric")
    ds = selected(store, cases, methods)
    x = by or _default_x(ds, map_by)
    per_design = x in ds.data_vars
    shown = read_names(names, ds, "case" if per_design or poles or by_parameters else x)

    with _explaining_bad_mathematics(shown):
        if poles:
            figure = _pole_figure(store, ds, methods, load, shown)
        elif by_parameters:
            figure = causes(ds, names=shown)
        elif map_by:
            figure = success_map(ds, x, map_by, names=shown)
        elif per_design:
            figure = scatter(ds, x, metric or default_ordinate(ds), names=shown)
        elif by:
            figure = against(ds, by, metric or default_metric(ds), statistic, names=shown)
        else:
            figure = overview(ds, metric or default_metric(ds), statistic, shown)
        with drafted(out) as draft:
            figure.savefig(draft, format=out.suffix[1:].lower())
    print(out)


def _default_x(ds: Any, map_by: str | None) -> str:
    """Return the coordinate for the x axis, where `--by` gives none."""
    from study.analysis.plot.overview import default_axis, map_axis

    if map_by:
        return map_axis(ds, map_by)
    return default_axis(ds)


def _pole_figure(store: str, ds: Any, methods: Methods, load: Load, shown: dict[str, str]) -> Any:
    """Return the figure of the closed-loop poles of the one case that is selected."""
    from study.plot import pole_cloud

    if ds.sizes["case"] > 1:
        raise StudyError(f"--poles: draws one case; choose it, as in --case {ds['case'].values[0]}")
    chosen = ds["algorithm"].values.tolist() if methods else None
    return pole_cloud(store, ds["case"].item(), methods=chosen, load=load or (), names=shown)


@contextmanager
def _explaining_bad_mathematics(shown: dict[str, str]) -> Iterator[None]:
    """Turn matplotlib's ValueError into a message about `--name`, if one of the names holds mathematics."""
    try:
        yield
    except ValueError as error:
        has_mathematics = any("$" in text for text in shown.values())
        if isinstance(error, StudyError) or not has_mathematics:
            raise
        reason = " ".join(str(error).split())
        raise StudyError(f"--name: matplotlib cannot draw this mathematics: {reason}") from None
