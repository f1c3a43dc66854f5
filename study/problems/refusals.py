"""Why a placement has no gain, as data. Each is worded only when someone reads it."""

from dataclasses import dataclass

import numpy as np

from study.base.poles import damping_rate, format_pole, pole_scale
from study.base.status import Status
from study.methods.interface import Refusal


def _able(dual: bool) -> str:
    return "observable" if dual else "controllable"


@dataclass(frozen=True, kw_only=True)
class Objection(Refusal):
    """The problem or the study, and not the method, rules this design out."""

    status: Status = Status.NOT_APPLICABLE


@dataclass(frozen=True, kw_only=True)
class TooFewTargets(Objection):
    needed: int
    given: int
    dual: bool
    states: str = "state"

    def words(self) -> str:
        each = f"{_able(self.dual)} {self.states}"
        fix = '; to move only some, use move, as in move = "slowest"' if self.given else ""
        return f"it needs {self.needed} poles here, one for each {each}, but got {self.given}{fix}"


@dataclass(frozen=True, kw_only=True)
class FixedModes(Refusal):
    """Modes that no feedback moves. `text` is any advice."""

    status: Status = Status.UNCONTROLLABLE
    modes: tuple[complex, ...]
    """Empty where the refusal stands for several plants."""
    discrete: bool
    dual: bool

    def words(self) -> str:
        fix = f"; {self.text}" if self.text else ""
        return f"the plant is not {_able(self.dual)}: {self._modes()}{fix}"

    def _modes(self) -> str:
        if not self.modes:
            return "some modes cannot be moved"
        modes = np.array(self.modes, complex)
        digits = 9 - int(np.floor(np.log10(pole_scale(modes[None])[0])))
        modes = np.sort_complex(np.round(modes, min(digits, 12)))
        stable = (damping_rate(modes, self.discrete) > 0).all()
        names = ", ".join(format_pole(complex(f"{mode:.6g}")) for mode in modes)
        if len(modes) == 1:
            return f"the mode at {names} cannot be moved, and it is {'stable' if stable else 'unstable'}"
        verdict = "they are stable" if stable else "some are unstable"
        return f"the modes at {names} cannot be moved, and {verdict}"
