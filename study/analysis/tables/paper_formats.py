"""A paper's table as text, Markdown, CSV or LaTeX that fits one column of a two-column page."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from study.analysis.tables.table import MISSING, OUTPUT_MARK, Column, Table, number, percent, printable
from study.analysis.tables.text import wrap
from study.analysis.tables.writers import LATEX_ESCAPES, escape_markdown, write

Names = Mapping[str, str]
PARTIAL = "Partial results: some designs are pending."
# Beside four numbers, a label may take this much of a 3.5 inch column. Longer ones are wrapped.
_LABEL_LETTERS, _LABEL_WIDTH = 15, "0.9in"
_MATHEMATICS = re.compile(r"(\$[^$]+\$)")


@dataclass(frozen=True)
class Row:
    method: str
    quantity: str
    """Empty for a method's main row."""
    kind: str
    values: Sequence[float]
    best: Sequence[bool] = ()
    output: bool = False

    def cells(self) -> Iterator[tuple[str, bool]]:
        for position, value in enumerate(self.values):
            # A row of slopes ends with two sizes.
            whole = self.kind == "count" or (self.kind == "slope" and position > 2)
            text = f"{value:,.0f}" if whole else f"{value:.3f}" if self.kind == "slope" else number(value)
            text = percent(value) if self.kind == "percent" else text
            yield MISSING if math.isnan(value) else text, bool(self.best) and self.best[position]


@dataclass(frozen=True)
class Block:
    title: str
    headings: Sequence[Any]
    rows: Sequence[Row]


@dataclass(frozen=True)
class Paper:
    by: str
    blocks: Sequence[Block]
    notes: Sequence[str]
    partial: bool

    @property
    def width(self) -> int:
        return max((len(block.headings) for block in self.blocks), default=0)

    def lines(
        self, names: Names, escape: Callable[[str], str]
    ) -> Iterator[tuple[str, str, list[tuple[str, bool]]]]:
        """The kind of each line, its label and its cells. The label and the headings are escaped."""

        def shown(key: Any) -> str:
            text = f"{key:g}" if isinstance(key, float) else str(key)
            if text not in names:
                return escape(text)
            parts = _MATHEMATICS.split(printable(names[text]))
            return "".join(part if odd % 2 else escape(part) for odd, part in enumerate(parts))

        headings = None
        for block in self.blocks:
            if block.headings != headings:
                headings = block.headings
                yield "heading", shown(self.by), [(shown(heading), False) for heading in headings]
            if len(self.blocks) > 1:
                yield "title", shown(block.title), []
            for row in block.rows:
                label = escape(row.quantity) or shown(row.method) + escape(f" {OUTPUT_MARK}") * row.output
                yield "minor" if row.quantity else "row", label, list(row.cells())


def _text(paper: Paper, names: Names) -> str:
    lines = [
        (kind, ["  " * (kind == "minor") + label, *(text + (" *" if best else "  ") for text, best in cells)])
        for kind, label, cells in paper.lines(names, printable)
    ]
    sizes = [
        max(len(row[i]) for kind, row in lines if i < len(row) and kind != "title")
        for i in range(paper.width + 1)
    ]
    out: list[str] = []
    for kind, (label, *cells) in lines:
        out += [""] * (kind == "heading" and bool(out))
        out.append("  ".join([label.ljust(sizes[0]), *map(str.rjust, cells, sizes[1:])]).rstrip())
        out += ["-" * (sum(sizes) + 2 * paper.width)] * (kind == "heading")
    return "\n".join([*out, "", wrap(" ".join([PARTIAL] * paper.partial + list(paper.notes)), 80)])


def _markdown(paper: Paper, names: Names) -> str:
    out: list[str] = []
    for kind, label, cells in paper.lines(names, escape_markdown):
        label = {"title": f"*{label}*", "minor": f"&emsp;{label}"}.get(
            kind, label.replace("\\|", "|").replace("|", "\\|")
        )
        texts = [f"**{text}**" if best else text for text, best in cells]
        out.append(f"| {' | '.join([label, *texts, *[''] * (paper.width - len(texts))])} |")
        out += ["|:--" + "|--:" * paper.width + "|"] * (len(out) == 1)
    return "\n".join([*out, "", escape_markdown(" ".join([PARTIAL] * paper.partial + list(paper.notes)))])


def _csv(paper: Paper, names: Names) -> str:
    """Every digit, with a column for each heading of any block."""
    headings = list(dict.fromkeys(heading for block in paper.blocks for heading in block.headings))
    rows = [(block, row) for block in paper.blocks for row in block.rows]
    values = [dict(zip(block.headings, row.values, strict=True)) for block, row in rows]
    quantities = {"": "value", "95% from": "low", "to": "high"}
    columns = [
        Column("block", [names.get(block.title, block.title) for block, _ in rows]),
        Column("method", [names.get(row.method, row.method) for _, row in rows]),
        Column("quantity", [quantities.get(row.quantity, row.quantity) for _, row in rows]),
        *(
            Column(f"{paper.by}={h}".lstrip("="), [each.get(h, math.nan) for each in values])
            for h in headings
        ),
    ]
    return write([Table("", columns)], "csv")


def _escape_latex(text: str) -> str:
    escaped = printable(text).translate(LATEX_ESCAPES).replace(f" {OUTPUT_MARK}", OUTPUT_MARK)
    return re.sub(r"(\\_|-)", r"\1\\allowbreak{}", escaped.replace(OUTPUT_MARK, r"$^\dagger$"))


def _latex_number(text: str, best: bool) -> str:
    if text == MISSING:
        return "--"
    text = (
        re.sub(r"e\+?(-?)0*(\d+)", r"{\\cdot}10^{\1\2}", text).replace("inf", r"\infty").replace(",", "{,}")
    )
    text = text.replace("%", r"\%").replace("<", "{<}").replace(">", "{>}")
    return rf"\textbf{{\boldmath${text}$}}" if best else f"${text}$"


def _latex(paper: Paper, names: Names) -> str:
    """A booktabs tabular. The notes are comments, for the author to word a caption from."""
    longest = max((len(names.get(r.method, r.method)) for b in paper.blocks for r in b.rows), default=0)
    wrapped = longest > _LABEL_LETTERS
    out = [f"% {printable(note)}" for note in paper.notes]
    out += [r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}"]
    out += [
        rf"\begin{{tabular}}{{@{{}}{f'p{{{_LABEL_WIDTH}}}' if wrapped else 'l'}{'r' * paper.width}@{{}}}}",
        r"\toprule",
    ]
    across, before = rf"\multicolumn{{{paper.width + 1}}}{{@{{}}l}}", ""
    for kind, label, cells in paper.lines(names, _escape_latex):
        if before and (kind == "heading" or before == "heading" or (kind == "title" and before != "heading")):
            out.append(r"\midrule")
        elif before == "minor" and kind == "row":
            out.append(r"\addlinespace[2pt]")
        texts = [text if kind == "heading" else _latex_number(text, best) for text, best in cells]
        if kind == "minor":
            label, texts = rf"\quad\scriptsize {label}", [rf"\scriptsize {text}" for text in texts]
        label = (
            rf"{across}{{\emph{{{label}}}}}"
            if kind == "title"
            else r"\raggedright " * wrapped + f"{{{label}}}"
        )
        out.append(" & ".join([label, *texts]) + r" \tabularnewline")
        before = kind
    out += [r"\bottomrule", *[rf"{across}{{{PARTIAL}}} \\"] * paper.partial, r"\end{tabular}", r"\endgroup"]
    return "\n".join(out)


FORMATS: dict[str, Callable[[Paper, Names], str]] = {
    "table": _text,
    "latex": _latex,
    "markdown": _markdown,
    "csv": _csv,
}
