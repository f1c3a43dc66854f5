"""A table as a booktabs tabular, small enough for one column of a two-column page."""

import re

from study.analysis.tables.table import MISSING, OUTPUT_MARK, Column, Table, escaped, printable

_ESCAPES = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    # After the end of a row, a bare bracket or star would be read as its argument.
    | {c: "{" + c + "}" for c in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# Beside four numbers, a label may take this much of a 3.5 inch column. Longer ones are wrapped.
_LABEL_LETTERS, _LABEL_WIDTH = 15, "0.9in"
_END = r" \tabularnewline"


def write_latex(table: Table) -> str:
    """The title and notes are comments, for the author to word a caption from."""
    groups, (label, *columns) = table.grouped()
    wrapped = max(map(len, label.cells()), default=0) > _LABEL_LETTERS
    alignment = (f"p{{{_LABEL_WIDTH}}}" if wrapped else "l") + "r" * len(columns)
    across = rf"\multicolumn{{{len(columns) + 1}}}{{@{{}}l}}"
    out = [f"% {printable(text)}" for text in (table.title, *table.notes) if text]
    out += [
        r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
    ]
    out += [r"\toprule", " & ".join(map(_heading, (label, *columns))) + _END, r"\midrule"]
    numbers = [
        [_number(text, column.is_best(row)) for row, text in enumerate(column.cells())] for column in columns
    ]
    for row, (name, *cells) in enumerate(zip(label.cells(), *numbers, strict=True)):
        if groups and (not row or groups[row] != groups[row - 1]):
            out += [r"\midrule"] if row else []
            out.append(rf"{across}{{\emph{{{escaped(groups[row], _escape)}}}}}{_END}")
        elif row and table.is_minor(row - 1) and not table.is_minor(row):
            out.append(r"\addlinespace[2pt]")
        name = escaped(name, _escape)
        if table.is_minor(row):
            name, cells = rf"\quad\scriptsize {name}", [rf"\scriptsize {cell}" for cell in cells]
        out.append(" & ".join([rf"\raggedright {{{name}}}" if wrapped else f"{{{name}}}", *cells]) + _END)
    out.append(r"\bottomrule")
    if table.warning:
        out.append(f"{across}{{{_escape(table.warning)}}}{_END}")
    return "\n".join([*out, r"\end{tabular}", r"\endgroup"])


def _heading(column: Column) -> str:
    if "\n" not in column.heading:
        return escaped(column.heading, _escape)
    return r"\shortstack[r]{" + r"\\".join(map(_escape, column.heading.split("\n"))) + "}"


def _escape(text: str) -> str:
    plain = printable(text).translate(_ESCAPES).replace(f" {OUTPUT_MARK}", OUTPUT_MARK)
    return plain.replace(OUTPUT_MARK, r"$^\dagger$").replace(r"\_", r"\_\allowbreak{}")


def _number(text: str, best: bool) -> str:
    if text == MISSING:
        return "--"
    text = re.sub(r"e\+?(-?)0*(\d+)", r"{\\cdot}10^{\1\2}", text).replace("inf", r"\infty")
    text = re.sub(r"(?<=\d)-(?=\d)", r"\\mbox{--}", re.sub(r",(?=\d)", "{,}", text))
    text = text.replace("%", r"\%").replace("<", "{<}").replace(">", "{>}")
    return rf"\textbf{{\boldmath${text}$}}" if best else f"${text}$"
