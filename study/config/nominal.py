"""The key `nominal` of a case: the plant that its one controller is designed for."""

from pathlib import Path
from typing import Any

from study.base.errors import StudyError
from study.config.plant_files import PLANT_KEYS, find_plants, open_plant
from study.config.schema import CaseKeys, refuse_unknown
from study.plants.files import read_names
from study.problems.interface import Problem


def read_nominal(keys: CaseKeys, is_file: bool, problem: Problem, folder: Path) -> bool | dict[str, Any]:
    """True for a file case's own plant, and otherwise the matrices, so that the store needs no file."""
    value = keys.nominal
    if isinstance(value, bool):
        if value and not is_file:
            raise StudyError(
                "true is for a plant file; give this family a file or { A = ..., B = ..., C = ... }"
            )
        return value
    if not isinstance(value, str | dict):
        raise StudyError(f"must be true, a plant file or a table of matrices, not {value!r:.60}")
    table = {"path": value} if isinstance(value, str) else value
    refuse_unknown(table, [*PLANT_KEYS, "names"])
    if not {"path", "A"} & set(table) or len(sources := find_plants(table, folder)) != 1:
        raise StudyError("must be one plant, with A and B")
    plant = open_plant(sources[0], read_names(table.get("names", {})))
    plant.require(problem.reads)
    n, m, p = keys.n, keys.m, keys.p or keys.m
    for name, M, shape in (("A", plant.A, (n, n)), ("B", plant.B, (n, m)), ("C", plant.C, (p, n))):
        # Without a C of its own a plant measures its state, which is of no use where p differs.
        if M.shape != shape and name in problem.reads:
            raise StudyError(
                f"its {name} is {len(M)} x {M.shape[1]}, but the case needs {shape[0]} x {shape[1]}"
            )
    if plant.dt and (keys.timebase != "discrete" or keys.sample_time):
        raise StudyError('it has a dt, so the case needs timebase = "discrete", and no sample_time')
    matrices = {"A": plant.A, "B": plant.B, "C": plant.C, "D": plant.fitting_D(), "E": plant.E}
    return {name: M.tolist() for name, M in matrices.items() if M is not None} | (
        {"dt": plant.dt} if plant.dt else {}
    )
