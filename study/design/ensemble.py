"""From a case and a range of plant indices to plants and their targets."""

import json
from hashlib import sha256

import numpy as np

from study.base.options import parse_options
from study.base.plants import Array, Plants
from study.design.case import Case
from study.design.problems import PROBLEMS
from study.linalg.random import Draws
from study.plants import FAMILIES, PATTERNS
from study.plants.interface import changed


def draw(case: Case, seed: int, start: int, stop: int) -> tuple[Plants, Array, Draws]:
    """Plants `start` to `stop - 1` of a case, their complex (N, k) targets, and their random numbers.

    For integral action the plants come with their integrators.

    The purposes "A", "B" and "C" of the numbers are spent on the plants; any other is independent of them.
    """
    family, pattern = FAMILIES[case.family], PATTERNS[case.pattern]
    options = parse_options(family.options, case.parameters)

    # Timebase, problem and poles stay out of the key, so cases that differ only in those share their plants.
    keyed = changed(family.options, options.model_dump(mode="json"))
    keyed = {name: value for name, value in keyed.items() if name not in family.unkeyed}
    identity = json.dumps([int(seed), case.family, case.n, case.m, case.p, keyed], sort_keys=True)
    draws = Draws(sha256(identity.encode()).hexdigest(), np.arange(start, stop))

    A, B, C = family.draw(draws, options, case.n, case.m, case.p)
    if case.timebase == "discrete" and family.to_discrete:
        A, B, C = family.to_discrete(options, A, B, C)
    plants = PROBLEMS[case.problem].enlarged(Plants(A, B, C, discrete=case.timebase == "discrete"))
    dt = case.parameters.get("dt") or 1.0
    targets = pattern.targets(plants, parse_options(pattern.options, case.pattern_options), dt, draws)
    return plants, targets, draws
