"""Turns the arguments of `study place` into a call of the public design functions."""

import json
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite
from typing import Any

import numpy as np

import study
from study.base.code import FUNCTION, Functions
from study.base.errors import AccuracyWarning, StudyError, located, unknown
from study.base.options import parse_options
from study.base.plants import Array, Plants
from study.base.poles import parse_poles
from study.base.signature import Function
from study.config.naming import named
from study.design.arguments import read_order, read_targets, read_tolerance
from study.design.calls import PROBLEM_KEYWORDS
from study.design.controllable import controllable_part, reach
from study.design.current import is_current
from study.design.moving import Move, read_move
from study.design.place import DEFAULT_METHOD, OUTPUT_METHOD
from study.design.problems import PROBLEMS, THROUGH_D, enlarged
from study.design.result import Design
from study.linalg.poles.descriptor import explicit
from study.linalg.random import Draws
from study.methods import METHODS
from study.methods.function import from_function
from study.methods.interface import Method
from study.plants import PATTERNS
from study.plants.files import PlantFile, read_names, read_plant

_SOURCES = {"option": "--poles", "file": "the file", "shifted": "the shifted pattern, as none were given"}


@dataclass(frozen=True)
class Specification:
    """One plant, and what is wanted of it."""

    plant: PlantFile
    problem: str
    dt: float | None
    poles: Array
    source: str
    """Where the poles come from: "option", "file" or "shifted"."""
    observer_poles: Array | None
    tolerance: float
    functions: Functions
    move: Move
    order: int
    estimator: str | None

    @property
    def default_method(self) -> str:
        return OUTPUT_METHOD if self.order or not len(self.poles) else DEFAULT_METHOD

    @property
    def channels(self) -> int:
        """With only one, a state-feedback gain is unique."""
        return len(self.plant.C) if self.problem == "observer" else self.plant.B.shape[1]

    @property
    def timebase(self) -> str:
        return f"discrete time with dt = {self.dt:g}" if self.dt else "continuous time"

    def heading(self) -> list[str]:
        (n, m), p = self.plant.B.shape, len(self.plant.C)
        return [
            f"Plant: {self.plant.name}, n = {n}, m = {m * self.plant.has_inputs}, p = {p}, {self.timebase}"
            + ", with E" * (self.plant.E is not None),
            f"Targets: from {_SOURCES[self.source]}" + "; the other poles stay" * bool(self.move)
            if len(self.poles)
            else "Targets: none",
        ]

    def context(self) -> dict[str, Any]:
        """What JSON output says of the request."""
        return {
            "name": self.plant.name,
            "problem": self.problem,
            "dt": self.dt,
            "poles_from": self.source,
            "tolerance": self.tolerance,
        }

    def method(self, name: str) -> tuple[Method, str | Function]:
        """A method by name, and what to pass for it to `study.place`."""
        bare = name.removeprefix(FUNCTION)
        if bare in self.functions and name not in METHODS.own:
            return from_function(self.functions[bare]), self.functions[bare]
        return METHODS[named(name, METHODS, self.functions)[0]], name

    def solve(self, method: str, options: dict[str, Any], *, stacked: bool = False) -> Design:
        """As a stack of one, a design without a gain has a status in place of raising."""
        name, _, objective = (
            method.partition(":") if method.startswith(f"{DEFAULT_METHOD}:") else (method, "", "")
        )
        options = options | ({"objective": objective} if objective else {})
        with located("--method: "):
            chosen, choice = self.method(name)
        # Checked here, since a key such as "dt" would otherwise pass for an argument of the function.
        with located(f"--option of {method}: "):
            parse_options(chosen.options, options)
        if chosen.feedback == "output" and self.problem == "feedback" and self.plant.has_feedthrough:
            raise StudyError(
                "D: is not zero, and output feedback takes y = Cx; "
                "remove D and feed back y - D u, or use --problem compensator"
            )
        # An --option is meant for the method, whereas a keyword of such a name would go to the problem.
        bound = {key: options[key] for key in PROBLEM_KEYWORDS if key in options and not chosen.declares(key)}
        if bound and callable(choice):
            choice = partial(choice, **bound)
            options = {key: value for key, value in options.items() if key not in bound}
        A, B, C = self.plant.A[None] if stacked else self.plant.A, self.plant.B, self.plant.C
        shared: Any = dict(options, method=choice, dt=self.dt, tolerance=self.tolerance)
        D = self.plant.fitting_D() if self.problem in THROUGH_D else None
        shared["poles"] = self.poles if len(self.poles) else "none"
        further = {
            "move": self.move,
            "order": self.order or None,
            "D": D,
            "E": self.plant.E,
            "estimator": self.estimator,
        }
        for key, value in further.items():
            if value is not None and chosen.declares(key):
                raise StudyError(f"{key}: cannot go with {method}, which has an option of that name")
            shared |= {} if value is None else {key: value}
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            if self.problem == "observer":
                design = study.observer(A, C, **shared)
            elif self.problem == "compensator":
                design = study.compensator(A, B, C, observer_poles=self.observer_poles, **shared)
            else:
                design = (study.integral_action if self.problem == "integral" else study.place)(
                    A, B, C=C, **shared
                )
        return replace(design, method=method)


def read_specification(
    file: str,
    problem: str,
    poles: str | None,
    observer_poles: str | None,
    dt: float | None,
    tolerance: float,
    load: list[str],
    move: str | None,
    order: int,
    names: list[str],
    estimator: str | None,
) -> Specification:
    """Refuse here whatever is wrong for every method alike."""
    if problem not in PROBLEMS:
        raise StudyError(f"--problem: {unknown(problem, PROBLEMS)}")
    if observer_poles is not None and problem != "compensator":
        raise StudyError("--observer-poles: goes with --problem compensator; an observer alone takes --poles")
    if estimator is not None and problem not in ("observer", "compensator"):
        raise StudyError("--estimator: goes with --problem observer or compensator")
    if dt is not None and not (isfinite(dt) and dt >= 0):
        raise StudyError(f"--dt: must be positive, or 0 for continuous time, not {dt:g}")
    with located("--"):
        read_tolerance(tolerance)
        read_order(order)
    with located("--move: "):
        moved = read_move(move)
    if order and (move or problem != "feedback"):
        raise StudyError("--order: goes only with --problem feedback, and without --move")
    with located("--names: "):
        variables = read_names(",".join(names))
    plant = read_plant(file, variables, timed=dt is not None)
    with located(f"{file}: "):
        plant.check_inputs(problem)
    dt = plant.dt if dt is None else dt or None
    E = None if plant.E is None else plant.E[None]
    with located(f"{file}: "):
        D = plant.fitting_D() if problem in THROUGH_D else None
    plants = Plants(plant.A[None], plant.B[None], plant.C[None], bool(dt), None if D is None else D[None], E)
    plants = enlarged(problem, plants, order)
    with located("--"):
        is_current(estimator, plants)
    if poles is not None:
        with located("--poles: "):
            targets, source = read_targets(poles, plants, False)[0], "option"
    elif plant.poles is not None and (move or plants.n == len(plant.A) or len(plant.poles) > len(plant.A)):
        targets, source = plant.poles, "file"
    elif move:
        raise StudyError("--move: needs --poles, with a target for each pole that moves")
    else:
        targets, source = (
            _shifted(explicit(plants.dual() if problem == "observer" else plants), dt),
            "shifted",
        )
    with located("--observer-poles: "):
        observed = None if observer_poles is None else read_targets(observer_poles, plants, False)[0]
    return Specification(
        plant, problem, dt, targets, source, observed, tolerance, Functions(load), moved, order, estimator
    )


def _shifted(plants: Plants, dt: float | None) -> Array:
    """The pattern for the modes that can move, since asking to shift a fixed one could only fail."""
    rank = int(reach(plants)[0])
    if 0 < rank < plants.n:
        plants = controllable_part(plants, rank)[0]
    pattern = PATTERNS["shifted"]
    draws = Draws("place", np.zeros(1, np.int64))
    return parse_poles(pattern.targets(plants, pattern.options(), dt or 1.0, draws)[0])


def read_options(pairs: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise StudyError(f'--option: write KEY=VALUE, such as q=[0,1], not "{pair}"')
        if options.setdefault(key, _value(value)) != _value(value):
            raise StudyError(f"--option: {key} is given two values")
    return options


def _value(text: str) -> Any:
    """JSON, a list without its brackets, or else the text itself."""
    for attempt in (text, f"[{text}]"):
        with suppress(ValueError, RecursionError):
            return json.loads(attempt)
    return text
