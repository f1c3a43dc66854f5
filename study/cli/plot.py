"""study plot"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from study.base.errors import StudyError
from study.base.files import drafted
from study.cli.options import Store, check_plot
from study.cli.selection import Cases, Methods, Metric, Names, read_names, selected


def command(
    store: Store,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .pdf, .png or .svg file, which is replaced.")],
    metric: Metric = "pole_error",
    by: Annotated[str, typer.Option(metavar="NAME", help="The numeric coordinate of the x axis.")] = "n",
    statistic: Annotated[Literal["median", "tail95", "tail99"], typer.Option()] = "median",
    cases: Cases = None,
    methods: Methods = None,
    names: Names = None,
) -> None:
    """Draw a paper's figure: one metric against n, for each method."""
    from study.analysis.plot.curves import against

    check_plot(out, "--out")
    ds = selected(store, cases, methods)
    shown = read_names(names, ds, by)
    try:
        with drafted(out) as draft:
            against(ds, by, metric, statistic, names=shown).savefig(draft, format=out.suffix[1:].lower())
    except ValueError as error:
        if isinstance(error, StudyError) or not any("$" in text for text in shown.values()):
            raise
        raise StudyError(
            f"--name: matplotlib cannot draw this mathematics: {' '.join(str(error).split())}"
        ) from None
    print(out)
