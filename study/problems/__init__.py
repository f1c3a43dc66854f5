"""What can be asked for a plant: a file for each kind of problem."""

from dataclasses import fields
from typing import Any

from study.base.errors import StudyError, located
from study.base.registry import Registry
from study.problems.interface import Problem, read_estimator, read_order
from study.problems.moving import read_move

PROBLEMS: Registry[type[Problem]] = Registry(
    "problems",
    {
        "feedback": "study.problems.feedback:Feedback",
        "observer": "study.problems.observer:Observer",
        "compensator": "study.problems.compensator:Compensator",
        "integral": "study.problems.integral:Integral",
    },
)
_READERS = {"move": read_move, "order": read_order, "estimator": read_estimator}


def takes(kind: str, option: str) -> bool:
    return option in (field.name for field in fields(PROBLEMS[kind]))


def read_problem(kind: str, **options: Any) -> Problem:
    """The checked description, from Python, the command line or a config. Errors start with the key."""
    with located("problem: "):
        chosen = PROBLEMS[kind]
    stated: dict[str, Any] = {}
    for key, value in options.items():
        if value is None:
            continue
        with located(f"{key}: "):
            value = _READERS[key](value) if key in _READERS else value
        if takes(kind, key):
            stated[key] = value
        elif key != "order" or value:
            kinds = " or ".join(other for other in PROBLEMS if takes(other, key))
            raise StudyError(f"{key}: applies only to the problem {kinds}")
    return chosen(kind, **stated)
