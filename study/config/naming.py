"""What a name in a config stands for: something built in, else a user's function, else a plug-in."""

import warnings
from collections.abc import Iterable
from typing import Any

from study.base.code import FUNCTION, Code, Functions
from study.base.errors import StudyError, unknown
from study.base.registry import Registry
from study.base.signature import name_of

# By registry, the first parameter that marks a function as one of its kind.
_FIRST_PARAMETER = {"methods": "A", "families": "rng", "metrics": "loop"}


def resembling(registry: Registry[Any], functions: Functions) -> list[str]:
    """The functions that look meant for this registry. Any other may still be named."""
    first = [_FIRST_PARAMETER[registry.group]]
    return [name for name in functions if functions.parameters(name)[:1] == first]


def named(
    entry: Any, registry: Registry[Any], functions: Functions, also: Iterable[str] = ()
) -> tuple[str, Code | None]:
    """The name of an entry, which may be a function itself, and its code if it is the user's."""
    # A metric of the user's keeps a name that was free when they chose it.
    free = registry.newer if registry.group == "metrics" else ()
    if callable(entry):
        if name_of(entry) in (*registry.own, *also) and name_of(entry) not in free:
            raise StudyError(
                f"{name_of(entry)} is the name of one of the built-in {registry.group}; rename yours"
            )
        entry = functions.add(entry)
    elif entry not in registry and entry not in functions:
        complaint = unknown(entry, [*also, *registry, *resembling(registry, functions)])
        hint = ". For a function of your own, give its file with --load"
        raise StudyError(complaint if complaint.endswith("?") else complaint + hint)
    if entry not in registry.own or entry in free:
        return entry, functions.code(entry)
    if entry in resembling(registry, functions):
        fix = f'write "{FUNCTION}{entry}"' if registry.group == "methods" else "rename it"
        warnings.warn(
            f'"{entry}" means the built-in one; to use the function that you loaded, {fix}', stacklevel=2
        )
    return entry, None
