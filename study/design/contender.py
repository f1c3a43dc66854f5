"""Finding the code of a study's method: built in, from a plug-in, a user's function, or none if imported."""

from dataclasses import replace
from importlib import import_module

from study.base.code import FUNCTION
from study.base.errors import StudyError, located
from study.base.options import parse_options
from study.design.case import Contender
from study.design.imported import is_imported, judging
from study.methods import METHODS
from study.methods.function import from_function
from study.methods.interface import Method

# Gives the kind and cost of a function, and of a stored method whose code is not here.
_UNKNOWN = from_function(lambda A, B, poles: None)


def is_function(name: str) -> bool:
    return name.startswith(FUNCTION)


def is_ours(contender: Contender) -> bool:
    """Whether the method runs no code but this package's."""
    return is_imported(contender) or (contender.name in METHODS.own and not METHODS[contender.name].foreign)


def usable(name: str) -> Method:
    """The method of this name, if all that it needs is installed."""
    if is_function(name):
        raise StudyError(
            f"{name.removeprefix(FUNCTION)} is a Python function, which a config or store does not hold; "
            "give its file with --load, or in Python pass the function itself"
        )
    method = METHODS[name]
    if method.extra:
        package, extra = method.extra
        try:
            import_module(package)
        except ImportError:
            fix = f'install it with: pip install "polestudy[{extra}]"'
            raise StudyError(f"{name} needs {package}; {fix}") from None
    return method


def method_of(contender: Contender) -> Method:
    """The method, ready to design; or a StudyError that says what is missing."""
    if is_imported(contender):
        return judging(contender)
    if contender.code:
        return METHODS.get(contender.name, contender.code)
    if not is_function(contender.name) and (why := METHODS.lack(contender.name)):
        raise StudyError(why)
    return usable(contender.name)


def lack(contender: Contender) -> str | None:
    """Why the contender cannot design here, if it cannot."""
    try:
        method = method_of(contender)
        with located(f'"{contender.label}" no longer takes its stored options: '):
            parse_options(method.options, contender.options)
    except StudyError as error:
        return str(error)
    if method.feedback != (stored := outline(contender).feedback):
        return (
            f'"{contender.label}" was {stored} feedback, and its function is now {method.feedback} feedback'
        )
    return None


def outline(contender: Contender) -> Method:
    """The method's kind and cost, which are needed even where it cannot design."""
    if is_imported(contender):
        return judging(contender)
    if METHODS.lack(contender.name):
        return replace(_UNKNOWN, feedback="output") if contender.output else _UNKNOWN
    return METHODS[contender.name]
