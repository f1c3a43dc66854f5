"""Evaluating the calls in the templates, and collecting whatever speaks against publishing them."""

import csv
from pathlib import Path
from typing import Any

import figures
import studies
from claims import Claims
from contests import CONDITION, GAIN, H2, PEAK, RADIUS, Contests
from facts import Facts
from seeds import CheckedFacts
from stores import Stores, gaussian
from tables import Tables


def seed_folder(folder: Path, seed: int) -> Path:
    """Return where the stores of one seed are kept."""
    return folder / f"seed{seed}"


def _public_methods(kind: type, instance: Any) -> dict[str, Any]:
    return {name: getattr(instance, name) for name in vars(kind) if not name.startswith("_")}


class Evaluation:
    """The stores of both seeds, and the names that a template can use.

    Those are the methods of `Facts` and `Tables`, `claim`, the module `studies`, and some short names.
    """

    def __init__(self, folder: Path) -> None:
        self._published = Stores(seed_folder(folder, studies.PUBLISHED_SEED))
        check = Stores(seed_folder(folder, studies.CHECK_SEED))
        contests = Contests(self._published, check)
        self._facts = CheckedFacts(Facts(self._published), Facts(check))
        self._claims = {
            studies.PUBLISHED_SEED: Claims(self._published, contests),
            studies.CHECK_SEED: Claims(check, contests),
        }
        self._false_claims: list[str] = []

        self._names = {"claim": self._claim, "tests": len(contests), "studies": studies, "gaussian": gaussian}
        self._names |= {"H2": H2, "GAIN": GAIN, "RADIUS": RADIUS, "PEAK": PEAK, "CONDITION": CONDITION}
        self._names |= _public_methods(Facts, self._facts)
        self._names |= _public_methods(Tables, Tables(self._published, self._facts, contests))

    def value_of(self, call: str) -> str:
        """Return the text that stands for one call in a template."""
        return str(eval(call, self._names))

    def _claim(self, name: str) -> str:
        """Check a method of `Claims` with both seeds. A claim leaves no text in the page."""
        for seed, claims in self._claims.items():
            if not getattr(claims, name)():
                self._false_claims.append(f"the claim {name} does not hold with the seed {seed}")
        return ""

    def faults(self) -> list[str]:
        """Return a message for each false claim, and for each figure on which the seeds disagree."""
        return [*self._false_claims, *self._facts.disagreements()]

    def write_both_seeds(self, path: Path) -> None:
        """Write each quoted figure beside its value with the other seed, for a person to read."""
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["figure", f"seed {studies.PUBLISHED_SEED}", f"seed {studies.CHECK_SEED}"])
            for call, (published, check) in self._facts.pairs.items():
                writer.writerow([call, published, check])

    def draw_figures(self, folder: Path) -> None:
        figures.draw(self._published, folder)
