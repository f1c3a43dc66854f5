"""Lets a user's function hand its helpers to a process pool.

A pool pickles a function or a class by the name of its module, and those that travel by value have none to
import. So they go to the pool's processes as a place in the pickle that brought them. Each process loads that
once, or inherits it, and the helpers share their globals there as they would in a module.
"""

import multiprocessing
import pickle
from io import BytesIO
from multiprocessing.reduction import ForkingPickler
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

# A worker on a shared cluster outlives many studies.
_PICKLES_KEPT = 128

_helpers: dict[bytes, list[Any]] = {}
_places: WeakKeyDictionary[Any, tuple[bytes, int]] = WeakKeyDictionary()


def unpickle(pickled: bytes) -> Any:
    """`pickled` holds a function, and then the list of the functions and classes that it has by value."""
    reader = pickle.Unpickler(BytesIO(pickled))
    function = reader.load()
    offer_to_pools(pickled, reader.load())
    return function


def offer_to_pools(pickled: bytes, helpers: list[Any]) -> None:
    _helpers[pickled] = helpers
    for oldest in list(_helpers)[:-_PICKLES_KEPT]:
        _helpers.pop(oldest, None)
    _places.update({helper: (pickled, position) for position, helper in enumerate(helpers)})
    ForkingPickler.reducer_override = _reduce  # type: ignore[method-assign, assignment]


def allow_children() -> None:
    """A worker under Dask's nanny is a daemon, to which multiprocessing would deny a pool."""
    multiprocessing.current_process().daemon = False


def _reduce(_: ForkingPickler, value: Any) -> Any:
    if isinstance(value, FunctionType | type) and value in _places:
        return _helper, _places[value]
    return NotImplemented


def _helper(pickled: bytes, position: int) -> Any:
    if pickled not in _helpers:
        unpickle(pickled)
    return _helpers[pickled][position]
