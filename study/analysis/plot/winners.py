"""Who wins where: a cell for each case and metric, which names the winner."""

from collections.abc import Mapping

import xarray as xr
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from study.analysis.plot import frame
from study.analysis.plot.style import plain
from study.analysis.read.catalogue import labels
from study.analysis.stats.summary import SUCCESS
from study.analysis.stats.winners import Winners
from study.analysis.tables.table import percent
from study.metrics import label_of

# In inches.
_CELL_WIDTH, _CELL_HEIGHT, _LABELS_WIDTH = 0.92, 0.27, 1.3
# A winner whose designs succeed less often than this has its rate shown.
_RELIABLE = 0.9


def draw(sheet: frame.Sheet, summary: xr.Dataset, found: Mapping[str, Winners], cases: list[int]) -> Figure:
    size = _LABELS_WIDTH + _CELL_WIDTH * len(found), 0.45 + _CELL_HEIGHT * len(cases)
    figure = frame.ShownFigure(figsize=size, dpi=200, layout="constrained")
    axes, names, rates = figure.add_subplot(), labels(summary, "case"), summary[SUCCESS].values
    for column, (metric, (methods, sure)) in enumerate(found.items()):
        for row, case in enumerate(cases):
            text, colour, method = "no single winner", to_rgba("#F2F2F2"), methods[case]
            if method >= 0:
                look = sheet.looks[method]
                text, colour = (
                    look.label + ("?" if not sure[case] else ""),
                    to_rgba(look.colour, 0.33 if sure[case] else 0.1),
                )
                if metric == SUCCESS or rates[case, method] < _RELIABLE:
                    text += f"\n{percent(rates[case, method])} ok"
            axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, facecolor=colour, edgecolor="white"))
            longest = max(map(len, text.splitlines()))
            size_of_text = frame.SMALL_FONT * min(1.0, 15 / longest, 2 / len(text.splitlines()))
            axes.text(column, row, text, ha="center", va="center", size=size_of_text, linespacing=1.0)
    headings = [plain("success rate" if metric == SUCCESS else label_of(metric), 13) for metric in found]
    axes.set_xticks(range(len(found)), headings, weight="bold")
    axes.set_yticks(range(len(cases)), [plain(names[case], 26) for case in cases])
    axes.set(xlim=(-0.5, len(found) - 0.5), ylim=(len(cases) - 0.5, -0.5))
    axes.tick_params(labelsize=frame.SMALL_FONT, length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    return figure
