"""Compares a sample of stored designs with their recomputed values, and tracks what is unexplained."""

import numpy as np

from study.base.plants import Array
from study.base.status import Status, has_gain
from study.config import Study
from study.design.absent import Subject
from study.design.contender import is_ours, method_traits
from study.engine.verify.recomputation import Recomputation
from study.engine.verify.rounding import within_rounding
from study.engine.verify.sample import Sample
from study.metrics import METRICS
from study.metrics.agreement import looks_the_same, same_bits, same_loop
from study.plants import FAMILIES, PATTERNS
from study.store.designs import CONDITION
from study.store.layout import Age

# Any change in a gain, even in its last digits, shows in the bits of some of these.
_FINGERPRINT = ("gain", "gain_norm_2", "gain_norm_fro", "pole_error")


class Differences:
    def __init__(self, sample: Sample, study: Study, age: Age, source: Recomputation) -> None:
        self.sample, self.stored, self._source = sample, sample.stored, source
        self.case, self.contender = study.cases[sample.cell[0]], study.contenders[sample.cell[1]]
        self.fresh = source.fresh(sample, np.arange(len(sample.plants)))
        changed_bits = {n: ~same_bits(v, self.fresh[n]) for n, v in self.stored.items()}
        self.differs = self._any(changed_bits)
        self.open = {n: ~same_loop(n, v, self.fresh[n]) for n, v in self.stored.items()}
        """By variable, the designs with a difference that a reader could see, and nothing has explained."""
        self.their_metrics = [n for n in study.protocol.metrics if n in self.stored and n not in METRICS.own]
        self.design = [n for n in self.stored if n != CONDITION and n not in self.their_metrics]
        """The variables that only the plant and the method decide."""
        self.our_family = self.case.family in FAMILIES.own
        self.same_code = is_ours(self.contender) and self.our_family and not age.other_code
        marks = {n: changed_bits[n] for n in _FINGERPRINT if n in self.stored}
        self.moved = self._any(marks) | (self.differs & ~(self.stored["pole_error"] > 0) & (len(marks) == 1))
        """Where the gain itself may differ."""
        self.outdated = self._take_outdated(age.corrected)
        """By variable, the designs whose stored value a later release has corrected."""
        self.lone = self._lone(marks)
        """Where one value differs, and the others show that the design is the same."""
        method = method_traits(self.contender)
        exact_targets = self.case.problem.has_exact_targets(self.case.timebase == "discrete")
        self._exact = (
            self.same_code and method.exact and exact_targets and not PATTERNS[self.case.pattern].uses_lapack
        )
        self._shaken: list[dict[str, Array]] = []
        if method.wanders(self.case.request_sizes[0][0], self.case.pattern != "none"):
            self.excuse(self.moved & ~self.lone)

    def _any(self, flags: dict[str, Array]) -> Array:
        return np.asarray(np.any([np.zeros(len(self.sample.plants), bool), *flags.values()], axis=0))

    def _take_outdated(self, corrected: frozenset[str]) -> dict[str, Array]:
        both, names = self._both_designed(), [n for n in self.design if n in corrected]
        others = [n for n in self.design if n not in corrected]
        alike = ~self._any({n: ~looks_the_same(n, self.stored[n], self.fresh[n]) for n in others})
        outdated = {name: self.open[name] & both & alike for name in names}
        self.open |= {name: self.open[name] & ~both for name in names}
        return outdated

    def _both_designed(self) -> Array:
        return has_gain(self.stored["status"]) & has_gain(self.fresh["status"])

    def _lone(self, marks: dict[str, Array]) -> Array:
        """A gain can change and keep its norms, so a lone `pole_error` takes further variables to tell."""
        lone = self._both_designed() & (np.sum([self.open[name] for name in self.design], axis=0) == 1)
        for name, flags in marks.items():
            lone &= ~flags | self.open[name]
        others = [n for n in self.design if n not in (*marks, "status", "gain_limited", "n_assigned")]
        return np.asarray(lone & (~self.open["pole_error"] | bool(others) | ("gain" in marks)))

    def excuse(self, rows: Array) -> None:
        """Take it that rounding sent these designs to another gain."""
        rows = rows & self._both_designed() & ~self.unexplained(CONDITION)
        self.open = {name: flags & ~rows for name, flags in self.open.items()}

    def unexplained(self, *names: str) -> Array:
        return self._any({name: self.open[name] for name in names or self.open if name in self.open})

    def ignore(self, *names: str) -> None:
        for name in set(names) & set(self.open):
            self.open[name] = np.zeros_like(self.moved)
        self.differs &= self.unexplained()

    @property
    def recovered(self) -> Array:
        """Where the store has a failure and the code now has a gain."""
        return (self.stored["status"] == Status.FAILED.value) & has_gain(self.fresh["status"])

    def erratic(self) -> set[Subject]:
        """The code that gives other results when the designs that differ are computed yet again, twice."""
        rows = np.tile(np.flatnonzero(self.unexplained()), 2)
        again = self._source.afresh(self.sample, rows)
        varies = {n for n, v in again.items() if not looks_the_same(n, v, self.fresh[n][rows]).all()}
        if CONDITION in varies:
            return {("family", self.case.family)}
        if varies - set(self.their_metrics):
            return {
                ("family", self.case.family) if is_ours(self.contender) else ("method", self.contender.label)
            }
        return {("metric", name) for name in varies}

    def shake(self, jitter: int) -> None:
        """Design once more with the last digits of the plants changed, and excuse what that explains."""
        excusable = dict.fromkeys(self.design, self.moved & (not self._exact))
        excusable |= dict.fromkeys(self.their_metrics, self.differs)
        excusable[CONDITION] = self.differs & (not self.our_family)
        wanted = self._any({name: flags & excusable[name] for name, flags in self.open.items()})
        if not wanted.any():
            return
        if jitter:
            self._shaken.append({name: values.copy() for name, values in self.fresh.items()})
            for name, values in self._source.fresh(self.sample, np.flatnonzero(wanted), jitter).items():
                self._shaken[-1][name][wanted] = values
        for name in self.open:
            explained = within_rounding(name, self.stored, self.fresh, self._shaken)
            self.open[name] = self.open[name] & ~(explained & excusable[name])
