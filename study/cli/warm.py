"""study warm"""

import sys
from typing import Annotated

import typer


def command(
    workers: Annotated[
        int | None,
        typer.Option("--workers", metavar="N", min=1, max=256, help="Processes. Default: one per core."),
    ] = None,
) -> None:
    """Compile every kernel ahead, for an image or a shared disk."""
    from dask.system import CPU_COUNT

    from study.cli.waiting import working_on
    from study.engine.warm import warm

    print("Compiling every kernel that the cache lacks. That takes a few minutes.", file=sys.stderr)
    with working_on("the kernels"):
        warm(workers or CPU_COUNT)
    print("The kernels are ready.")
