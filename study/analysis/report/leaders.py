"""Which method is best on each metric, and how surely."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from study.analysis.read.catalogue import labels
from study.analysis.report.findings import OUTPUT, YARDSTICK, leagues, plural, words
from study.analysis.stats.comparison import compare
from study.analysis.stats.intervals import CONFIDENCE
from study.analysis.tables.table import percent
from study.metrics import label_of

METHOD_NOTE = (
    "Methods are compared only with those that solve the same problem. Inaccurate and unstable designs count "
    "with their measured values, so read a lead in gain or robustness together with the success rate. Wins "
    "are counted plant by plant, a tie being half. A sure win passes a sign test at the 5% level, corrected "
    "for the number of cases and of the pairs of methods that could have been chosen."
)


def leaders(ds: xr.Dataset, summary: xr.Dataset) -> Iterator[str]:
    names = labels(summary, "algorithm")
    for league, members in leagues(summary).items():
        for metric in summary.metrics if league != YARDSTICK else ():
            # Assigning fewer poles makes their error smaller, so it would crown the method that does least.
            if league == OUTPUT and metric == "pole_error":
                continue
            medians = summary[f"{metric}_median"].values[:, members]
            loss = -medians if ds[metric].better == "larger" else medians
            loss = loss[(~np.isnan(loss)).sum(axis=1) > 1]
            if not len(loss):
                continue
            leads = leading(loss)
            best = leads.sum(axis=0)
            # Among methods that lead equally often, the one that beats more of the others comes first.
            beaten = (loss[:, :, None] < loss[:, None, :]).sum(axis=(0, 2))
            first, second = np.lexsort((-beaten, -best))[:2]
            if not best[first]:
                continue
            a, b = names[members[first]], names[members[second]]
            joint = "best or joint best" if (leads[leads[:, first]].sum(axis=1) > 1).any() else "best"
            where = f" in {best[first]:,} of {len(loss):,} cases" if ds.sizes["case"] > 1 else ""
            yield (
                f"{label_of(metric).capitalize()}, {league}: {a} has the {joint} median{where}. "
                + _duel(ds, a, b, metric, math.comb(len(members), 2))
            )


def leading(loss: np.ndarray) -> np.ndarray:
    """Where the least of each row stands. Nobody leads a row in which all tie."""
    least, most = (ends.reduce(loss, axis=1, keepdims=True) for ends in (np.fmin, np.fmax))
    return (loss == least) & (loss < most)


def _duel(ds: xr.Dataset, a: str, b: str, metric: str, choices: int) -> str:
    result = compare(ds, a, b, metric)
    pairs, rates, p = (result[name].values for name in ("pairs", "win_rate", "p_holm"))
    if not pairs.any():
        return f"It shares no counted plant with {b}, the runner-up."
    sure = p < (1 - CONFIDENCE) / choices
    wins, defeats = int((sure & (rates > 0.5)).sum()), int((sure & (rates < 0.5)).sum())
    share = float(np.nansum(rates * pairs) / pairs.sum())
    shared = plural(int(pairs.sum()), "plant")
    text = f"Against {b}, the runner-up, it wins on {percent(share)} of {shared}"
    if not wins and not defeats:
        return f"{text}, which is no sure difference{' in any case' if len(pairs) > 1 else ''}."
    if len(pairs) == 1:
        return f"{text}, a sure {'win' if wins else 'loss'}."
    tally = (
        (wins, "a sure win"),
        (defeats, "a sure loss"),
        (int((pairs > 0).sum()) - wins - defeats, "undecided"),
    )
    verdicts = [f"{verdict} in {plural(cases, 'case')}" for cases, verdict in tally if cases]
    return f"{text}: {words(verdicts)}."
