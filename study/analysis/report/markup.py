"""HTML elements. Any plain string that enters one is escaped, so a label can never become markup."""

import html
import re
from collections.abc import Iterable, Sequence

from study.analysis.tables.table import Table, printable

_NUMBER = re.compile(r"((?<![\w./-])(?:n = |[<>])?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?(?:%|-fold)?(?![\w/-]))")


class Html(str):
    """Text that is already markup."""


def join(parts: Iterable[str], between: str = "") -> Html:
    return Html(between.join(p if isinstance(p, Html) else html.escape(printable(p)) for p in parts))


def unbroken(text: str) -> Html:
    """A browser would break a line inside 1.2e-03, 2,000 or "n = 8"."""
    parts = _NUMBER.split(printable(text))
    return join(
        Html(f"<span>{html.escape(part)}</span>") if odd % 2 else part for odd, part in enumerate(parts)
    )


def tag(name: str, *children: str, **attributes: str) -> Html:
    """Write `class_` for the attribute `class`, and `aria_label` for `aria-label`."""
    stated = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{join([value])}"'
        for key, value in attributes.items()
        if value
    )
    if name in ("p", "li", "code"):
        children = tuple(child if isinstance(child, Html) else unbroken(child) for child in children)
    return Html(f"<{name}{stated}>" + ("" if name == "img" else f"{join(children)}</{name}>"))


def listing(text: str) -> Html:
    return tag("pre", tag("code", join(map(unbroken, text.rstrip("\n").split("\n")), "\n")))


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def folded(title: str, *children: str) -> Html:
    return tag("details", tag("summary", title), *children)


def grid(title: str, headings: Sequence[str], rows: Iterable[Sequence[Html]], kind: str = "") -> Html:
    """A table of ready cells that scrolls within the page."""
    head = tag("thead", tag("tr", *(tag("th", heading, scope="col") for heading in headings)))
    body = tag("tbody", join((tag("tr", *row) for row in rows), "\n"))
    return tag("div", tag("table", head, body, class_=kind), class_="scroll", tabindex="0", aria_label=title)


def table(source: Table) -> Html:
    """An interval goes under its value, which halves the width."""
    headings: list[str] = []
    columns: list[list[str]] = []
    for column in source.columns:
        heading = column.heading.replace("\n", " ")
        if column.is_interval:
            pairs = zip(columns[-1], column.cells(), strict=True)
            columns[-1] = [join([value, tag("small", "" if b == value else b)]) for value, b in pairs]
        else:
            headings.append(heading)
            columns.append(column.cells())
    rows = (
        [tag("th", first, scope="row"), *(tag("td", cell) for cell in rest)]
        for first, *rest in zip(*columns, strict=True)
    )
    return join([grid(source.title, headings, rows), *map(note, source.notes)])
