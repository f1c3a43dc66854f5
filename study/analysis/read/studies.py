"""Notes for the reader of a statistic: how the controllers were designed, and what sampling does."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from study.analysis.read.catalogue import GIVEN_LABELS, along, configured, given_labels, given_methods, labels
from study.base.errors import some_cases
from study.base.origin import Origin
from study.base.plants import Mask
from study.metrics import METRICS

OWN_DESIGNS = "Each plant has a design of its own."
_UNEQUAL_SENSORS = (
    " The sensors differ: state feedback measures every state, and a given controller only the outputs."
)
# What to say beside a metric whose meaning or unit depends on the timebase, if the cases have both.
_MIXED_TIMEBASE_NOTES = {
    "stability_margin": "The decay rate is measured from the imaginary axis in continuous time and from the "
    "unit circle in discrete time, so its values in the two are not comparable.",
    "stability_radius": "Stability radii in continuous and in discrete time are not comparable.",
    "settling_time": "In discrete time the settling time counts samples.",
    "delay_margin": "In discrete time the delay margin counts samples.",
}


def has_fixed_controller(ds: xr.Dataset) -> Mask:
    """Return a mask (cases,) of the cases in which one nominal controller serves all the plants."""
    # An option of a user's family or method may also be called "nominal".
    if "nominal" not in ds.coords or ds["nominal"].attrs.get("option_of") != "case":
        return np.zeros(ds.sizes["case"], bool)
    return np.array(along(ds, "nominal", "case")) == 1


def one_controller(ds: xr.Dataset) -> str:
    """Return the clause that says where the fixed controllers come from."""
    if any(given_methods(ds)):
        return "each controller is the same for all the plants"
    return "each method has one controller, designed for the nominal plant"


def split_by_sensors(
    ds: xr.Dataset, methods: Sequence[int], cases: Sequence[int]
) -> tuple[list[int], list[int]]:
    """Return which of these methods measure every state, and which are given controllers of the outputs."""
    problems = along(ds, "problem", "case")
    if all(problems[case] == "compensator" for case in cases):  # Its observer estimates the state.
        return [], []
    kinds = along(ds, "feedback", "algorithm")
    is_given = given_methods(ds)
    of_states = [method for method in methods if kinds[method] == "state"]
    of_outputs = [method for method in methods if is_given[method] and kinds[method] == "output"]
    return of_states, of_outputs


def _sensor_note(ds: xr.Dataset, fixed: Mask) -> str:
    """Return a sentence to append if a given controller of the outputs meets a feedback of all states."""
    methods = range(len(given_methods(ds)))
    of_states, of_outputs = split_by_sensors(ds, methods, np.flatnonzero(fixed).tolist())
    return _UNEQUAL_SENSORS if of_states and of_outputs else ""


def which_study(ds: xr.Dataset) -> str:
    """Return a note that says whether each plant has its own design, or one controller serves them all."""
    if "which_study" in ds.attrs:  # Pooling has replaced the cases, and left their note.
        return str(ds.attrs["which_study"])

    fixed = has_fixed_controller(ds)
    names = np.array(labels(ds, "case"))
    cases = configured(ds, "cases")
    rule = f"{one_controller(ds)}, and success means a stable loop"
    if fixed.size > 0 and fixed.all():
        return f"{rule.capitalize()}.{_sensor_note(ds, fixed)}"

    text = OWN_DESIGNS
    if fixed.any():
        text = f"In {some_cases(names[fixed].tolist())}, {rule}. Elsewhere, {OWN_DESIGNS.lower()}"
        text += _sensor_note(ds, fixed)
    uncertain = [name for name in names[~fixed].tolist() if cases.get(name, {}).get("uncertainty")]
    if uncertain:
        text += (
            f" So the uncertainty of {some_cases(uncertain)} does not test robustness; to try one"
            " controller on all the plants, set nominal in the case."
        )
    return text


def study_notes(summary: xr.Dataset) -> list[str]:
    """Return the note of `which_study`, without the part that only says what a reader expects anyway."""
    note = str(summary.attrs["which_study"])
    if not note.startswith(f"{OWN_DESIGNS} So "):
        note = note.removeprefix(OWN_DESIGNS).strip()
    return [note] if note else []


def discrete_notes(ds: xr.Dataset, metrics: Iterable[str]) -> list[str]:
    """Return what must be said beside these metrics because `ds` has a discrete case.

    `ds` holds results, or statistics that carry the attributes from `note_attributes`.
    """
    attributes = ds.attrs | note_attributes(ds)
    keys = [f"note_on_{name}" for name in dict.fromkeys(metrics)]
    return [attributes[key] for key in keys if key in attributes]


def note_attributes(ds: xr.Dataset) -> dict[str, Any]:
    """Return those notes as attributes, for a dataset that will lack the cases or the config of `ds`.

    The labels of any given controllers come with them.
    """
    notes = {str(key): text for key, text in ds.attrs.items() if str(key).startswith("note_on_")}
    if "timebase" in ds.coords and (ds["timebase"] == "discrete").any():
        # A user's own metric may have the name of a newer built-in one.
        listed = json.loads(ds.attrs.get("config", "{}")).get("built_in", [])
        for name in listed:
            if name in METRICS.built_in and METRICS[name].discrete_note:
                notes[f"note_on_{name}"] = METRICS[name].discrete_note
        has_both = (ds["timebase"] == "continuous").any()
        for name, text in _MIXED_TIMEBASE_NOTES.items():
            if has_both and name in ds and METRICS.origin_in_store(name, listed) is Origin.BUILT_IN:
                notes[f"note_on_{name}"] = text
    given = given_labels(ds)
    if given:
        notes[GIVEN_LABELS] = json.dumps(given)
    return notes
