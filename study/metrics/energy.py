"""The input energy that the closed loop uses."""

import numpy as np

from study.base.plants import Array
from study.linalg.poles.large import LARGE
from study.linalg.systems.gramian import output_energies
from study.linalg.systems.modes import Modes
from study.metrics.interface import Metric
from study.metrics.loops import Loops


def control_energy(loops: Loops) -> Array:
    """The integral or sum of |u|^2, averaged over the plant's initial states of unit length."""
    energy, stable = np.full(len(loops), np.inf), loops.margin > 0
    C, discrete = loops.command.wide, loops.plants.discrete
    for row in np.flatnonzero(stable & (loops.plants.n >= LARGE)):
        if modes := Modes.of(loops.matrix.wide[row, ..., 0], discrete):
            energy[row], stable[row] = (
                modes.energies(C[row, ..., 0], discrete)[: loops.plant_states].mean(),
                False,
            )
    if stable.any():
        moduli = np.abs(loops.poles[stable])
        each = output_energies(
            loops.matrix.wide[stable], C[stable], np.sqrt(moduli.min(axis=1) * moduli.max(axis=1)), discrete
        )
        energy[stable] = np.ascontiguousarray(each[:, : loops.plant_states]).mean(axis=1)
    return energy


CONTROL_ENERGY = Metric(control_energy, "mean input energy from a unit initial state", label="control energy")
