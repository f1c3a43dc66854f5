"""The figures of the page "Which method to use"."""

from pathlib import Path

import numpy as np
from contests import CONDITION, GAIN, H2, PEAK, RADIUS
from facts import Facts
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from stores import Stores, estimate_of, gaussian, gaussian_case
from studies import BASELINES, HEADLINE, OBJECTIVES, PATTERNS, SIZES, TOLERANCE, TRIES

import study
from study.analysis.plot.style import Style, styles
from study.inference.intervals import Estimate

_WIDTH = 8.0
_DPI = 150
_SETTINGS = {"font.size": 9, "axes.titlesize": 10, "axes.grid": True, "grid.alpha": 0.25}
_GREY = "#555555"
_PURPLE = "#8A1BE0"
_SKETCHED_STATES = 12
_UNIT_ROUNDOFF = 2.0**-53

Styles = dict[str, Style]


def draw(stores: Stores, folder: Path) -> None:
    """Write all the figures into the folder."""
    looks = _styles(stores)
    with rc_context(_SETTINGS):
        figures = {
            "results_success.png": _success(stores, looks),
            "results_error.png": _error_against_condition(stores, looks),
            "results_robustness.png": _gain_against_robustness(stores, looks),
            "results_cost.png": _cost(stores, looks),
            "results_output.png": _output_race(stores),
        }
        for name, figure in figures.items():
            figure.savefig(folder / name, dpi=_DPI)


def _styles(stores: Stores) -> Styles:
    """Return the style of each method. A variant looks like its method does in the rest of the manual."""
    usual = dict(zip(stores.methods("main"), styles(stores.of("main")), strict=True))
    looks = {label: usual[label] for label in HEADLINE}
    looks["knv_balanced"] = usual["knv"]
    looks["companion_separate"] = usual["companion"]
    looks[H2] = Style(H2, _PURPLE, "o", "-", hollow=False, is_own=True)
    for label, marker in zip(OBJECTIVES, "<^v", strict=True):
        looks[label] = Style(label, _PURPLE, marker, "-", hollow=True)
    return looks


def _add_legend(figure: Figure, ax: Axes, columns: int) -> None:
    """Put the labels of one panel beneath the figure, with our methods first."""
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside lower center", ncols=columns, frameon=False)


def _plain_log_labels(ax: Axes, axis: str, ticks: list[float]) -> None:
    """Make an axis logarithmic, with plain numbers at these ticks."""
    ax.set(**{f"{axis}scale": "log", f"{axis}ticks": ticks})
    scale = getattr(ax, f"{axis}axis")
    scale.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    scale.set_minor_formatter(NullFormatter())


def _error_bars(estimates: list[Estimate]) -> np.ndarray:
    """Return the distances (2, points) from the values down and up to the ends of their intervals."""
    value, low, high = np.array(estimates).T
    return np.abs([value - low, high - value])


def _success(stores: Stores, looks: Styles) -> Figure:
    """Draw the success rate against n for each pole pattern, beneath a sketch of the pattern."""
    figure = Figure(figsize=(_WIDTH, 4.8), layout="constrained")
    sketches, panels = figure.subplots(2, len(PATTERNS), height_ratios=[1, 1.5], sharey="row")
    for pattern, sketch, ax in zip(PATTERNS, sketches, panels, strict=True):
        _sketch_poles(sketch, stores, pattern)
        for method in HEADLINE:
            rates = [stores.summary(method, gaussian(n, pattern)).success_rate.item() for n in SIZES]
            ax.plot(SIZES, 100 * np.array(rates), label=method, **looks[method].line())
        ax.set(xlabel="States n", xticks=[4, 8, 12, 16, 20, 30])
    panels[0].set_ylabel("Success rate (%)")
    sketches[0].set_ylabel(f"Poles, n = {_SKETCHED_STATES}")
    _add_legend(figure, panels[0], columns=5)
    return figure


def _sketch_poles(ax: Axes, stores: Stores, pattern: str) -> None:
    """Draw the open-loop poles of the first plant as crosses, and its desired poles as dots."""
    case = gaussian_case(_SKETCHED_STATES, pattern)
    plant = study.draw(stores.of("main"), case, plants=1).isel(plant=0)
    open_loop = np.linalg.eigvals(plant.A.values)
    desired = plant.poles.values
    ax.plot(open_loop.real, open_loop.imag, "x", color="#999999", markersize=4)
    ax.plot(desired.real, desired.imag, "o", color="black", markersize=3)
    title = "circle (discrete time)" if pattern == "circle" else pattern
    ax.set(title=title, xlim=(-2.4, 1.6), ylim=(-1.7, 1.7), xticks=[-2, -1, 0, 1], aspect="equal")


def _error_against_condition(stores: Stores, looks: Styles) -> Figure:
    """Draw the median pole error against the median condition number, for each size, pattern and method."""
    figure = Figure(figsize=(_WIDTH, 3.4), layout="constrained")
    ax = figure.subplots()
    summary = study.summarize(stores.by_size_and_pattern(), [CONDITION, "pole_error"])
    for method in HEADLINE:
        medians = summary.sel(algorithm=method)
        ax.plot(
            medians[f"{CONDITION}_median"], medians.pole_error_median, label=method, **looks[method].points(4)
        )

    conditions = np.array([1e1, 1e16])
    ax.plot(conditions, _UNIT_ROUNDOFF * conditions, color=_GREY, linewidth=0.8)
    ax.annotate("Rounding error times\ncondition number", (1e12, 1e-3), color=_GREY, ha="right")
    ax.axhline(TOLERANCE, color=_GREY, linewidth=0.8, linestyle="--")
    ax.annotate("Tolerance", (1e1, 2 * TOLERANCE), color=_GREY)
    ax.set(xscale="log", yscale="log", xlabel="Condition number of the eigenvectors", ylabel="Pole error")
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside right center", frameon=False)
    return figure


def _gain_against_robustness(stores: Stores, looks: Styles) -> Figure:
    """Draw each method's median ratios to `h2`, with their intervals. Lower left is better."""
    places = {
        "Gaussian plants, mixed poles": "best:mixed",
        "Gaussian plants, real poles": "best:real",
        "Benchmark plants, shifted poles": "benchmark_shifted",
    }
    figure = Figure(figsize=(_WIDTH, 5.4), layout="constrained")
    peaks, radii = figure.subplots(2, len(places), sharex=True, sharey="row")
    for (title, place), peak_ax, radius_ax in zip(places.items(), peaks, radii, strict=True):
        for method in [*BASELINES, *OBJECTIVES, "robust"]:
            gain = estimate_of(stores.comparison(method, H2, GAIN, place), "median_ratio")
            peak = estimate_of(stores.comparison(method, H2, PEAK, place), "median_ratio")
            inverse_radius = estimate_of(stores.comparison(H2, method, RADIUS, place), "median_ratio")
            _draw_point(peak_ax, gain, peak, method, looks[method])
            _draw_point(radius_ax, gain, inverse_radius, method, looks[method])
        for ax in (peak_ax, radius_ax):
            ax.plot(1, 1, label=H2, **looks[H2].points(6))
            ax.axhline(1, color=_GREY, linewidth=0.6)
            ax.axvline(1, color=_GREY, linewidth=0.6)
        peak_ax.set_title(title)
        radius_ax.set_xlabel("Gain")

    _plain_log_labels(radii[0], "x", [0.5, 0.7, 1, 1.4, 2])
    _plain_log_labels(peaks[0], "y", [0.7, 1, 2, 3, 5])
    _plain_log_labels(radii[0], "y", [0.5, 0.7, 1, 1.4, 2, 3])
    peaks[0].set_ylabel("Sensitivity peak")
    radii[0].set_ylabel("1 / stability radius")
    figure.suptitle(f"Ratios to {H2}. Lower left is better.")
    _add_legend(figure, peaks[0], columns=5)
    return figure


def _draw_point(ax: Axes, x: Estimate, y: Estimate, label: str, look: Style) -> None:
    bars = {"xerr": _error_bars([x]), "yerr": _error_bars([y])}
    ax.errorbar(x.value, y.value, **bars, fmt="none", color=look.colour, linewidth=0.7)
    ax.plot(x.value, y.value, label=label, **look.points(6))


def _cost(stores: Stores, looks: Styles) -> Figure:
    """Draw the time of one design against n, for `mixed` poles."""
    figure = Figure(figsize=(_WIDTH, 3.2), layout="constrained")
    ax = figure.subplots()
    for method in HEADLINE:
        times = [stores.milliseconds(method, gaussian(n)).value for n in SIZES]
        ax.plot(SIZES, times, label=method, **looks[method].line())
    _plain_log_labels(ax, "x", SIZES)
    _plain_log_labels(ax, "y", [0.001, 0.01, 0.1, 1, 10, 100])
    ax.set(xlabel="States n", ylabel="Time per design (ms)")

    # The legend follows the order of the curves at their right ends.
    slowest_first = sorted(ax.get_lines(), key=lambda line: -np.asarray(line.get_ydata())[-1])
    figure.legend(handles=slowest_first, loc="outside right center", frameon=False)
    return figure


def _output_race(stores: Stores) -> Figure:
    """Draw the success rate against the time, for `output_locus` with more tries and `output_complete`."""
    place = "race:four"
    facts = Facts(stores)
    usual = dict(zip(stores.methods("output"), styles(stores.of("output")), strict=True))
    tries = {"output_locus": 1} | {f"tries_{count}": count for count in TRIES}
    series = {"output_locus": list(tries), "output_complete": ["output_complete_limited"]}

    figure = Figure(figsize=(_WIDTH, 2.8), layout="constrained")
    ax = figure.subplots()
    for label, methods in series.items():
        rates = [facts.placing(method, place, poles=4).estimate for method in methods]
        percentages = [100 * rate.value for rate in rates]
        times = [stores.milliseconds(method, place).value for method in methods]
        ax.errorbar(times, percentages, 100 * _error_bars(rates), label=label, **usual[label].line())
        for method, time, percentage in zip(methods, times, percentages, strict=True):
            if method in tries:
                text = "1 try" if tries[method] == 1 else f"{tries[method]:,} tries"
                ax.annotate(text, (time, percentage), (0, 11), textcoords="offset points", ha="center")
    _plain_log_labels(ax, "x", [0.01, 0.1, 1, 10])
    ax.margins(x=0.1)
    ax.set(ylim=(0, 100), xlabel="Time per design (ms)", ylabel="Success rate (%)")
    figure.legend(loc="outside right center", frameon=False)
    return figure
