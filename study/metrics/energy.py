"""The input energy that the closed loop uses."""

import numpy as np

from study.base.plants import Array
from study.linalg.systems.gramian import output_energies
from study.metrics.interface import Metric
from study.metrics.loops import Loops


def control_energy(loops: Loops) -> Array:
    """The integral or sum of |u|^2, averaged over the plant's initial states of unit length."""
    energy, stable = np.full(len(loops), np.inf), loops.margin > 0
    if stable.any():
        moduli = np.abs(loops.poles[stable])
        rates = np.sqrt(moduli.min(axis=1) * moduli.max(axis=1))
        each = output_energies(loops.F[stable], loops.at_input[1][stable], rates, loops.plants.discrete)
        energy[stable] = np.ascontiguousarray(each[:, : loops.plant_states]).mean(axis=1)
    return energy


CONTROL_ENERGY = Metric(control_energy, "mean input energy from a unit initial state", label="control energy")
