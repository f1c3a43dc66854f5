"""study import"""

from typing import Annotated, Literal

import typer

from study.cli.options import CaseOption, Load, Store
from study.cli.run import print_results


def command(
    store: Store,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A .mat or .npz file that holds the gains as K.")
    ],
    label: Annotated[str, typer.Option(metavar="NAME", help="The method's label in the results.")],
    case: CaseOption = None,
    feedback: Annotated[
        Literal["state", "output"] | None, typer.Option(help="By default the shape of K decides.")
    ] = None,
    redo: Annotated[bool, typer.Option("--redo", help="Replace this label's gains for this case.")] = False,
    load: Load = None,
) -> None:
    """Judge gains from another program as one more method."""
    from study.cli.progress import listener
    from study.engine.importing import import_gains

    import_gains(
        store, file, case, label=label, feedback=feedback, redo=redo, load=load or (), progress=listener()
    )
    print_results(store)
