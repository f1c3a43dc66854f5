"""A plain function, `(rng, n, m, p, **options) -> (A, B)` or `(A, B, C)`, as a family."""

from functools import partial

import numpy as np

from study.base.errors import CodeError, RunError, StudyError, located
from study.base.options import Options
from study.base.plants import Array
from study.base.signature import (
    FAULTS,
    Function,
    arguments_of,
    describe_fault,
    keywords_of,
    options_of,
    real_matrix,
    summary_of,
)
from study.linalg.random import Draws
from study.plants.interface import Family, Matrices

_PURPOSE = "plug-in"  # Part of the seed: any change here changes every such plant.
_CASE_KEYS = ("label", "family", "n", "m", "p", "poles", "timebase", "problem", "observer_speed")


def from_plug_in(name: str, found: Family | Function) -> Family:
    if isinstance(found, Family):
        return found
    keywords = keywords_of(found, ("rng", "n", "m", "p"))
    if taken := [key for key in keywords if key in _CASE_KEYS]:
        raise StudyError(f"its option {taken[0]} is a key of every case, and needs another name")
    options = options_of(keywords, reserved=())
    return Family(summary_of(found), options, partial(_draw, name, found), partial(_check, name, found))


def _plant(function: Function, rng: np.random.Generator, options: Options, *size: int) -> list[Array]:
    n, m, p = size
    try:
        found = function(rng, n, m, p, **arguments_of(options))
    except FAULTS as error:
        raise CodeError(describe_fault(error)) from error
    if not isinstance(found, tuple | list) or len(found) not in (2, 3):
        raise StudyError("it must return (A, B) or (A, B, C)")
    matrices = []
    for letter, M, shape in zip("ABC", found, ((n, n), (n, m), (p, n)), strict=False):
        with located(f"its {letter} "):
            matrices.append(real_matrix(M, *shape))
    return matrices


def _check(name: str, function: Function, options: Options, n: int, m: int, p: int) -> None:
    with located(f'family: "{name}" gives no plant with n = {n}, m = {m} and p = {p}: '):
        _plant(function, Draws("trial", np.zeros(1)).generator(_PURPOSE, 0), options, n, m, p)


def _draw(name: str, function: Function, draws: Draws, options: Options, n: int, m: int, p: int) -> Matrices:
    stacks = np.empty((len(draws), n, n)), np.empty((len(draws), n, m)), draws.normal("C", p, n)
    for row, plant in enumerate(draws.plants.tolist()):
        try:
            matrices = _plant(function, draws.generator(_PURPOSE, row), options, n, m, p)
        except StudyError as error:
            # To skip or redraw the plant would bias the statistics.
            raise RunError(f'the family "{name}" broke down on plant {plant}: {error}') from error.__cause__
        for stack, M in zip(stacks, matrices, strict=False):
            stack[row] = M
    return stacks
