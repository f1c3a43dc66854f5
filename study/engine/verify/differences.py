"""Compares a sample of stored designs with their recomputed values, and tracks what is unexplained."""

import numpy as np

from study.base.plants import Array
from study.base.status import Status, has_gain
from study.config import Study
from study.design.absent import Subject
from study.design.contender import is_ours, outline
from study.design.problems import sizes_of
from study.engine.verify.agreement import looks_the_same, same_bits, same_measurement, within_rounding
from study.engine.verify.recomputation import Recomputation
from study.engine.verify.sample import Sample
from study.linalg.poles.large import LARGE
from study.metrics import METRICS
from study.plants import FAMILIES, PATTERNS
from study.store.designs import CONDITION

# Another gain can leave these as they were, so they do not show that a design is the same.
_BLIND = ("status", "gain_limited", "n_assigned", "cond_transform", "gain_norm_2", "gain_norm_fro")


class Differences:
    def __init__(self, sample: Sample, study: Study, aged: bool, source: Recomputation) -> None:
        """`aged` says that the store was computed with other versions of this package or its libraries."""
        self.sample, self.stored, self._source = sample, sample.stored, source
        self.case, self.contender = study.cases[sample.cell[0]], study.contenders[sample.cell[1]]
        self.fresh = source.fresh(sample, np.arange(len(sample.plants)))
        self.differs = self._any({n: ~same_bits(v, self.fresh[n]) for n, v in self.stored.items()})
        large = sum(size[0] for size in sizes_of(self.case)) >= LARGE
        self.open = {n: ~same_measurement(n, v, self.fresh[n], aged, large) for n, v in self.stored.items()}
        """By variable, the designs whose difference nothing has explained yet."""
        self.their_metrics = [n for n in study.protocol.metrics if n in self.stored and n not in METRICS.own]
        self.design = [n for n in self.stored if n != CONDITION and n not in self.their_metrics]
        """The variables that only the plant and the method decide."""
        self.our_family = self.case.family in FAMILIES.own
        self.same_code = is_ours(self.contender) and self.our_family and not aged
        self.moved = self._moved()
        """Where the gain itself differs, as opposed to one stored value of the same gain."""
        searches = outline(self.contender).feedback == "output" and (
            self.case.pattern == "none" or self.case.n > 20
        )
        exact = self.same_code and not (PATTERNS[self.case.pattern].uses_lapack or self.case.move or searches)
        self._excusable = dict.fromkeys(self.design, self.moved & (not exact))
        self._excusable |= dict.fromkeys(self.their_metrics, np.ones_like(self.moved))
        self._excusable[CONDITION] = np.full_like(self.moved, not self.our_family)
        self.lone = self._lone()
        """Where one value differs, and the others show that the design is the same."""
        self._shaken: list[dict[str, Array]] = []

    def _any(self, flags: dict[str, Array]) -> Array:
        return np.asarray(np.any([np.zeros(len(self.sample.plants), bool), *flags.values()], axis=0))

    def _moved(self) -> Array:
        count = np.sum([self.open[name] for name in self.design], axis=0)
        # Equal errors show that the plant and the gain are the same, unless there is no error to compare.
        telling = (self.stored["pole_error"] > 0) | self.same_code
        return (count > 1) | self.open["pole_error"] | ((count > 0) & ~telling)

    def _lone(self) -> Array:
        witnesses = [name for name in self.design if name not in (*_BLIND, "pole_error")]
        alone = np.sum([self.open[name] for name in self.design], axis=0) == 1
        return alone & (~self.moved | (self.open["pole_error"] & bool(witnesses)))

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
        wanted = self._any({name: flags & self._excusable[name] for name, flags in self.open.items()})
        if not wanted.any():
            return
        if jitter:
            self._shaken.append({name: values.copy() for name, values in self.fresh.items()})
            for name, values in self._source.fresh(self.sample, np.flatnonzero(wanted), jitter).items():
                self._shaken[-1][name][wanted] = values
        for name in self.open:
            explained = within_rounding(name, self.stored, self.fresh, self._shaken)
            self.open[name] = self.open[name] & ~(explained & self._excusable[name])
