"""Finding the code of a study's method: built in, from a plug-in, or a user's function sent along with it."""

import pickle
import sys
import sysconfig
from contextlib import suppress
from functools import lru_cache, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

import cloudpickle

from study.base.errors import StudyError, located
from study.base.options import parse_options
from study.base.signature import FAULTS, Function, describe_fault, name_of
from study.design.case import Contender
from study.methods import METHODS
from study.methods.function import from_function
from study.methods.interface import Method

# The name of a function in a stored config. It only tells functions apart: nothing is ever imported by it.
FUNCTION = "function:"

# Gives the shape of the gains in a store whose method is not here. Plug-ins and functions feed back states.
_ABSENT = from_function(lambda A, B, poles: None)


def stored_name(function: Function) -> str:
    return FUNCTION + name_of(function)


def is_function(name: str) -> bool:
    return name.startswith(FUNCTION)


def is_ours(contender: Contender) -> bool:
    """Whether the method runs no code but this package's."""
    return contender.name in METHODS.own and not METHODS[contender.name].foreign


def usable(name: str) -> Method:
    """The method of this name, if all that it needs is installed."""
    if is_function(name):
        raise StudyError(
            f"{name.removeprefix(FUNCTION)} is a Python function, which a config or store does not hold; "
            "pass the function itself, from Python"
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
    if contender.code is not None:
        try:
            return _unpack(contender.code)
        except FAULTS as error:
            raise StudyError(
                f'the function of "{contender.label}" cannot be loaded: {describe_fault(error)}; '
                "install what it imports on every worker"
            ) from None
    if not is_function(contender.name) and (why := METHODS.lack(contender.name)):
        raise StudyError(why)
    return usable(contender.name)


def lack(contender: Contender) -> str | None:
    """Why the contender cannot design here, if it cannot."""
    try:
        model = method_of(contender).options
        with located(f'"{contender.label}" no longer takes its stored options: '):
            parse_options(model, contender.options)
    except StudyError as error:
        return str(error)
    return None


def outline(contender: Contender) -> Method:
    """The method's kind and cost, which are needed even where it cannot design."""
    return _ABSENT if METHODS.lack(contender.name) else METHODS[contender.name]


def pack(function: Function) -> bytes:
    """The function as it is now, for the workers."""
    module = _loose_module(function)
    if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
        cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(Exception):  # Workers may still be able to import it.
                return bytes(cloudpickle.dumps(function))
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise StudyError(
            f"{name_of(function)} cannot be sent to the workers: {describe_fault(error)}; "
            "make such objects inside the function"
        ) from None


def _loose_module(function: Function) -> ModuleType | None:
    """The function's module, if it is a file of the user's, which a remote worker would not have."""
    while isinstance(function, partial):
        function = function.func
    module = sys.modules.get(getattr(function, "__module__", None) or "")
    if module is None or not (file := getattr(module, "__file__", None)):
        return None
    path = Path(file)
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return None if installed or path.is_relative_to(sysconfig.get_path("stdlib")) else module


@lru_cache(maxsize=128)
def _unpack(code: bytes) -> Method:
    return from_function(pickle.loads(code))
