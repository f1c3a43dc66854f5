"""The check that a second seed gives the same figures, up to sampling error."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from facts import Facts, Quoted
from scipy.stats import norm

from study.analysis.stats.significance import SIGNIFICANCE
from study.inference.intervals import Estimate


def agree(first: Estimate, second: Estimate, figures: int) -> bool:
    """Return whether two independent estimates do not differ significantly, as one of this many figures.

    Let a and b be the distances from the two values to the ends of their intervals that face each other.
    The difference of the values has the interval ± sqrt(a² + b²), approximately. It is widened here by
    Bonferroni's correction for the number of figures.
    """
    lower, upper = sorted([first, second])
    if lower.value == upper.value:
        return True
    reach = math.hypot(lower.high - lower.value, upper.value - upper.low)
    widening = norm.isf(SIGNIFICANCE / (2 * figures)) / norm.isf(SIGNIFICANCE / 2)
    return bool(upper.value - lower.value <= widening * reach)


class CheckedFacts:
    """The facts of the published seed. Each figure that is asked for is also computed with the other seed."""

    def __init__(self, published: Facts, check: Facts) -> None:
        self._published = published
        self._check = check
        self.pairs: dict[str, tuple[Quoted, Quoted]] = {}
        """The figures of both seeds, by the call that gave them."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._with_both_seeds, name)

    def _with_both_seeds(self, name: str, *arguments: Any) -> Any:
        figure = getattr(self._published, name)(*arguments)
        if isinstance(figure, Quoted):
            call = f"{name}({', '.join(map(str, arguments))})"
            self.pairs[call] = (figure, getattr(self._check, name)(*arguments))
        return figure

    def disagreements(self) -> list[str]:
        """Return a message for each figure that the other seed does not confirm."""
        messages = []
        for call, (published, check) in self.pairs.items():
            if not agree(published.estimate, check.estimate, len(self.pairs)):
                messages.append(f"{call} is {published}, but {check} with the other seed")
        return messages
