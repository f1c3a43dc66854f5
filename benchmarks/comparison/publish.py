"""Writes docs/results.md and the README's findings from their templates, with every figure from the stores.

    python benchmarks/comparison/publish.py comparison.zarr real.zarr   # measure, and write the pages
    python benchmarks/comparison/publish.py                             # write them from summary.json
    python benchmarks/comparison/publish.py --check                     # fail if they differ from that

In a template, {{ ... }} holds a call of `facts.Facts`. summary.json keeps the value of each call.
"""

import argparse
import json
import re
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT, SUMMARY = HERE.parents[1], HERE / "summary.json"
CALL = re.compile(r"\{\{ (.*?) \}\}")
FINDINGS = re.compile(r"(?<=## What it finds\n\n).*?(?=\n## )", re.DOTALL)
TEMPLATES = {name: (HERE / f"{name}.md").read_text(encoding="utf-8") for name in ("results", "findings")}


def measure(store: str, real: str) -> None:
    from facts import Facts

    facts, values = Facts(store, real), {}
    names = {name: getattr(facts, name) for name in dir(facts) if not name.startswith("_")}
    for call in CALL.findall("".join(TEMPLATES.values())):
        try:
            values[call] = eval(call, names)
        except ValueError as error:
            sys.exit(f"{call}: {error}")
    SUMMARY.write_text(json.dumps(values, indent=1) + "\n")
    facts.figures(str(ROOT / "docs" / "figures"))


def pages() -> dict[Path, str]:
    values = json.loads(SUMMARY.read_text())
    filled = {name: CALL.sub(lambda call: values[call[1]], text) for name, text in TEMPLATES.items()}
    readme = FINDINGS.sub(lambda _: filled["findings"], (ROOT / "README.md").read_text(encoding="utf-8"))
    return {ROOT / "docs" / "results.md": filled["results"], ROOT / "README.md": readme}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("stores", nargs="*", metavar="STORE")
    parser.add_argument("--check", action="store_true")
    args = parser.parse_args()
    if args.stores:
        measure(*args.stores)
    for path, text in pages().items():
        if not args.check:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            sys.exit(
                f"{path.name} differs from its template and summary.json; edit the template and run this"
            )


if __name__ == "__main__":
    main()
