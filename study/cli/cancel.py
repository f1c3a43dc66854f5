"""study cancel"""

from typing import Annotated

import typer

from study.cli.options import Store


def command(
    store: Store,
    scheduler: Annotated[str, typer.Option(metavar="ADDR", help="The scheduler that it was submitted to.")],
) -> None:
    """Stop a submitted study and keep what is finished."""
    from study.engine.service.client import cancel

    if cancel(store, scheduler):
        print(f"Cancelled. What was finished is kept in {store}; submit or run again to resume.")
    else:
        print(f"Nothing to cancel: no submitted study is running on {store}.")
