"""Write the published figures into the manual and the README, from the templates in this folder.

    python benchmarks/comparison/publish.py FOLDER    # measure the stores of run.py, and write the pages
    python benchmarks/comparison/publish.py           # write them from summary.json
    python benchmarks/comparison/publish.py --check   # fail if they differ from that

In a template, {{ ... }} holds a call that `evaluate.py` makes, and whose value summary.json keeps. In the
templates of speed it holds a key of speed.json, which `benchmarks/throughput.py --save` writes.
"""

import argparse
import json
import re
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SUMMARY = HERE / "summary.json"
CALL = re.compile(r"\{\{ (.*?) \}\}")
MEASURED = ("results", "results_tables", "findings")
"""The templates whose values come from the stores."""
PLACES = {
    "results": ("docs/results.md", None),
    "results_tables": ("docs/results_tables.md", None),
    "findings": ("README.md", "Findings"),
    "speed": ("README.md", "Speed"),
    "races": ("docs/performance.md", "Speed against other tools"),
}
"""For each template, its page and the section that it fills, or None for the whole page."""
TEMPLATES = {name: (HERE / f"{name}.md").read_text(encoding="utf-8") for name in PLACES}


def measure(folder: Path) -> None:
    """Write summary.json and the figures from the stores, unless a claim of the pages does not hold."""
    # This takes seconds to import, and writing the pages from summary.json does not need it.
    from evaluate import Evaluation

    evaluation = Evaluation(folder)
    calls = CALL.findall("".join(TEMPLATES[name] for name in MEASURED))
    values = {call: evaluation.value_of(call) for call in calls}
    evaluation.write_both_seeds(folder / "seeds.csv")
    if evaluation.faults():
        sys.exit("\n".join(["The pages were not written:", *evaluation.faults()]))
    SUMMARY.write_text(json.dumps(values, indent=1) + "\n", encoding="utf-8")
    evaluation.draw_figures(ROOT / "docs" / "figures")


def pages() -> dict[Path, str]:
    """Return the text that each page should have."""
    values = json.loads(SUMMARY.read_text(encoding="utf-8"))
    values |= json.loads((HERE / "speed.json").read_text(encoding="utf-8"))
    texts = {ROOT / page: (ROOT / page).read_text(encoding="utf-8") for page, _ in PLACES.values()}
    for name, (page, section) in PLACES.items():
        filled = CALL.sub(lambda call: values[call[1]], TEMPLATES[name])
        if section is None:
            texts[ROOT / page] = filled
        else:
            texts[ROOT / page] = _with_section(texts[ROOT / page], section, filled)
    return texts


def _with_section(text: str, title: str, body: str) -> str:
    """Return the text with a new body under one of its headings."""
    heading = f"## {title}\n\n"
    start = text.index(heading) + len(heading)
    end = text.index("\n## ", start)
    return text[:start] + body + text[end:]


def write() -> None:
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")


def check() -> None:
    for path, text in pages().items():
        if path.read_text(encoding="utf-8") != text:
            sys.exit(
                f"{path.name} differs from its template and summary.json; edit the template and run this"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--check", action="store_true")
    args = parser.parse_args()
    if args.folder:
        measure(args.folder)
    if args.check:
        check()
    else:
        write()


if __name__ == "__main__":
    main()
