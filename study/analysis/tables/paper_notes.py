"""The words around a paper's table, which say what its numbers are and which designs entered them."""

import numpy as np
import xarray as xr

from study.analysis.read.studies import discrete_notes, study_notes
from study.analysis.stats.cells import WORST
from study.analysis.stats.means import MEANS
from study.analysis.stats.summary import LEVELS, RATES, describe_statistic
from study.analysis.tables.conclusions import conclusion, contest_notes, no_poles_notes
from study.analysis.tables.paper_layout import PARTIAL, Names
from study.analysis.tables.paper_quantities import TIME, Quantity, TableNumbers, TableRequest
from study.analysis.tables.summary_tables import PERCENTILE_NOTE, plants_per_case
from study.analysis.tables.table import Table
from study.metrics import range_of

_STATISTIC_WORDS = {
    "tail95": "95th percentile",
    "tail99": "99th percentile",
    WORST: "worst value",
    "geomean": "geometric mean",
}


def table_frame(
    ds: xr.Dataset, request: TableRequest, numbers: TableNumbers, intervals: bool, common: str, names: Names
) -> Table:
    """Return a table without columns that holds the conclusion, the title and the notes.

    `common` is what all the cases have in common, and the labels therefore leave out.
    """
    summary = numbers.summary
    quantities = numbers.quantities
    metrics = [quantity for quantity in quantities if quantity.name in ds]  # The others are rates or times.

    title = _title(ds, request, numbers, common)

    footnotes = no_poles_notes(summary, numbers.verdicts, names)
    footnotes += _row_notes(request, quantities)
    if request.baseline is not None:
        footnotes += _baseline_notes(quantities, names.get(request.baseline.label, request.baseline.label))
    if intervals and request.statistic == "mean":
        footnotes += _approximate_mean_notes(metrics)
    notes = []
    if metrics:
        notes += _statistic_notes(request, numbers, metrics)
    if request.baseline is None and any(_counts_differ(quantity) for quantity in quantities):
        notes.append("Some values rest on fewer plants. Ratios to a baseline use the same plants for both.")
    notes += contest_notes(numbers.verdicts)
    notes += study_notes(summary)
    notes += discrete_notes(ds, request.metrics)
    if numbers.times and numbers.times.comparable:
        notes.append(numbers.times.note)
    elif numbers.times:
        footnotes.append(numbers.times.note)

    lead = conclusion(summary, numbers.verdicts, names)
    return Table(title, [], notes, warning=PARTIAL if summary.partial else "", footnotes=footnotes, lead=lead)


def growth_frame(ds: xr.Dataset, metric: str, is_partial: bool) -> Table:
    """Return a table without columns that holds the title and the notes of a table of slopes."""
    title = f"Decades by which the {describe_statistic(metric, 'median')} grows per state, by least squares"
    notes = discrete_notes(ds, [metric])
    if metric.startswith("pole_error"):
        notes.insert(0, "These are the digits of accuracy that each further state costs.")
    return Table(title, [], notes, warning=PARTIAL if is_partial else "")


def _title(ds: xr.Dataset, request: TableRequest, numbers: TableNumbers, common: str) -> str:
    """Return what the table shows, and in brackets what the cases have in common and how many plants."""
    quantities = numbers.quantities
    if len(quantities) == 1:
        subject = _meaning(ds, quantities[0], request.statistic, numbers.limit_heading)
    else:
        has_metric = any(quantity.name in ds for quantity in quantities)
        subject = _joint_meaning(quantities, request.statistic, has_metric)
    if request.baseline is not None and quantities[0].baseline is not None:
        subject = subject.replace(";", ", as a ratio;", 1)
    size = plants_per_case(numbers.plants, ds.sizes["case"])
    if any(((each.cells.plants > 0) & (each.cells.plants < numbers.plants)).any() for each in quantities):
        size = f"up to {size}"
    facts = [common, size]
    return f"{subject} ({'; '.join(fact for fact in facts if fact)})"


def _counts_differ(quantity: Quantity) -> bool:
    """Return whether the methods of some case rest on different numbers of plants."""
    plants = quantity.cells.plants
    return bool(((plants > 0) & (plants < plants.max(axis=1, keepdims=True))).any())


def _meaning(ds: xr.Dataset, quantity: Quantity, statistic: str, limit_heading: str | None) -> str:
    """Return words that say what a quantity is, and which direction is better."""
    if limit_heading:
        words = limit_heading
    elif quantity.name in RATES or quantity.name in ds:
        words = describe_statistic(quantity.name, statistic)
    else:
        words = "milliseconds per design"
    if quantity.is_over_bound:
        words += " over its proven lower bound, plant by plant"
    direction = "larger" if quantity.larger_is_better else "smaller"
    return f"{words[0].upper()}{words[1:]}; {direction} is better"


def _joint_meaning(quantities: list[Quantity], statistic: str, has_metric: bool) -> str:
    """Return words that say what several quantities are, and which direction is better for each."""
    larger = [quantity.label for quantity in quantities if quantity.larger_is_better]
    direction = "smaller is better"
    if len(larger) == len(quantities):
        direction = "larger is better"
    elif larger:
        direction += f", but larger for {' and '.join(larger)}"
    if not has_metric:
        return direction.capitalize()
    return f"{_STATISTIC_WORDS.get(statistic, statistic).capitalize()} of each metric; {direction}"


def _row_notes(request: TableRequest, quantities: list[Quantity]) -> list[str]:
    """Return the explanations of the rows "zeros" and "left out", where those occur."""
    notes = []
    if any(quantity.cells.zeros is not None and quantity.cells.zeros.any() for quantity in quantities):
        notes.append(
            '"zeros" counts the values that are 0. A single one makes a geometric mean 0, so use the mean or '
            "the median."
        )
    if not any(quantity.cells.left_out.any() for quantity in quantities):
        return notes

    if request.statistic not in MEANS:
        lacking = "bound" if request.bounds else "value"
        return [*notes, f'"left out" counts the designs that have a gain but no {lacking}.']
    if request.bounds:
        reason = "are not ok or have no bound"
    elif request.statistic == "geomean":
        reason = "failed, or whose value is negative or not finite"
    else:
        reason = "failed, or whose value is not finite"
    notes.append(
        f'"left out" counts the designs that {reason}. Their plants are left out for every method, unless '
        "they are most of one method's plants."
    )
    return notes


def _baseline_notes(quantities: list[Quantity], baseline: str) -> list[str]:
    """Return the notes on ratios to a method. A table of rates alone has no ratios."""
    if all(quantity.baseline is None for quantity in quantities):
        return []
    has_rate = any(quantity.name in RATES for quantity in quantities)
    subject = "All values but percentages" if has_rate else "The values"
    notes = [f'{subject} are ratios to {baseline}, whose own values are under "itself".']
    if any(quantity.name == TIME and quantity.absolute is not None for quantity in quantities):
        notes[0] += " Its time is in milliseconds."
    empty = [quantity.label for quantity in quantities if np.isnan(quantity.cells.value).all()]
    if empty:
        notes.append(f"There are no ratios of {', '.join(empty)}, for which {baseline} has no value.")
    return notes


def _statistic_notes(request: TableRequest, numbers: TableNumbers, metrics: list[Quantity]) -> list[str]:
    """Return the notes on how the statistic of the metrics was computed."""
    statistic = request.statistic
    notes = []
    if request.baseline is not None:
        how = "the two means" if statistic in MEANS else "each plant, before the statistic is taken"
        notes.append(f"A metric's ratio is that of {how}.")
    if request.bounds:
        notes += _bound_notes(metrics, statistic)
    elif statistic not in MEANS and numbers.summary["count_failed"].any():
        notes.append("Failed designs rank worst, as infinity.")

    is_percentile = statistic in LEVELS and statistic != "median"
    if is_percentile and any(quantity.larger_is_better for quantity in metrics):
        notes.append(PERCENTILE_NOTE)
    if statistic not in ("median", "geomean") and numbers.verdicts:
        words = _STATISTIC_WORDS.get(statistic, statistic)
        notes.append(f"The sign test counts the plants that each method wins. It does not test the {words}.")
    return notes


def _approximate_mean_notes(metrics: list[Quantity]) -> list[str]:
    """Return a warning on the means of unbounded metrics. A sample cannot show a tail that it missed."""
    unbounded = [quantity.label for quantity in metrics if np.isinf(range_of(quantity.name)).any()]
    if not unbounded:
        return []
    return [
        f"The intervals of the mean {' and '.join(unbounded)} are approximate: rare huge values that the "
        "sample missed would change the mean."
    ]


def _bound_notes(quantities: list[Quantity], statistic: str) -> list[str]:
    """Return the notes on ratios to a lower bound."""
    notes = ["No design that places its poles is below 1, and the best possible one may be above it."]
    if statistic not in MEANS:
        notes.append("Designs that are not ok rank worst, as infinity.")
    if any(np.isnan(quantity.cells.value).any() for quantity in quantities):
        notes.append("A cell has no value where none of its designs has a bound.")
    return notes
