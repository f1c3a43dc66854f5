"""Labels that show only what differs between cases or methods, and the coordinates that vary.

The cases "gaussian-n4-m2" and "gaussian-n8-m2" become "n = 4" and "n = 8", and have "gaussian, m = 2" in
common. Only labels and coordinates are read, so results and their summary give the same short labels.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

from study.analysis.read.catalogue import (
    BETWEEN_WORDS,
    Series,
    along,
    configured,
    dimension_of,
    given_methods,
    has_value,
    is_switch,
    labels,
    series,
)
from study.base.code import FUNCTION
from study.base.names import CASE_COORDINATES, ENSEMBLE
from study.plants.families.script import SCRIPT
from study.plants.families.stack import STACK

# A generated label leaves these values out, and so does a short one unless it needs them.
_DEFAULTS = {"pattern": "mixed", "timebase": "continuous", "problem": "feedback"}
# The labels of these families start with the name of a plant, which implies its sizes.
_FILE_FAMILIES = ("file", SCRIPT, STACK)
_PHRASES = {"family": "{}", "pattern": "{} poles", "timebase": "{} time", "problem": "{}"}
# How a generated label abbreviates some keys.
_ABBREVIATIONS = {"uncertainty": "u", "observer_speed": "speed", "sample_time": "sample"}
# What follows a key in a generated label, as in "q_best", "radius1.5" and "coupling1e-06".
_VALUE = r"(?:_[^-]+|-?\d(?:[\d.x]|e-?)*)"
_KEY_AND_NUMBER = re.compile(r"([a-z_]+)(\d[\d.e-]*)")
# The coordinate of a swept parameter, such as `mass_percent`, has one of these endings. Its label has none.
_PART_OF_SPREAD = re.compile(r"_(nominal|percent|low|high|mean|deviation)$")
_NAME = "name"

_Facts = dict[str, str]
"""What is known about one case or method: a phrase such as "n = 8" for each key."""


class ShortLabels(NamedTuple):
    """The labels of some cases or methods, split into what they share and what tells them apart."""

    common: str
    """What all of them have in common, to be printed once. It may be empty."""
    labels: list[str]
    """For each of them, what differs. These are distinct and never empty. A single one is given in full."""


def short_labels(ds: xr.Dataset, dimension: str = "case") -> ShortLabels:
    """Return the short labels along "case" or "algorithm". A label that the user chose is kept."""
    full_labels = labels(ds, dimension)
    all_facts = _facts(ds, dimension)
    if len(all_facts) == 1:
        return ShortLabels("", [_heading(all_facts[0]) or full_labels[0]])

    common = _shared(all_facts)
    differing = [_without(facts, common) for facts in all_facts]
    texts = [_sentence(facts, _usual_defaults(differing)) or _sentence(facts) for facts in differing]
    uses = Counter(texts)
    short = []
    for text, label in zip(texts, full_labels, strict=True):
        is_clear = text != "" and uses[text] == 1
        short.append(text if is_clear else label)
    return ShortLabels(_heading(common), short)


def group_labels(ds: xr.Dataset, groups: list[list[int]], dimension: str = "case") -> ShortLabels:
    """Return a short label for each group of positions, such as the cases of one curve.

    What varies within a group is left out. A label is empty if nothing tells its group from the others.
    """
    all_facts = _facts(ds, dimension)
    by_group = [_shared([all_facts[position] for position in group]) for group in groups]
    common = _shared(by_group)
    differing = [_without(facts, common) for facts in by_group]
    texts = [_sentence(facts, _usual_defaults(differing)) or _sentence(facts) for facts in differing]
    return ShortLabels(_heading(common), texts)


def varying_coordinates(ds: xr.Dataset) -> list[str]:
    """Return the coordinates along which cases or methods form a series, with the best x axis first.

    Numbers come before categories, and then a longer series before a shorter one. An option is left out if
    its series would merge methods that the user has labelled one by one, such as robust and robust_h2.
    """
    ranks = {}
    for name in _describing_coordinates(ds, "case") + _describing_coordinates(ds, "algorithm"):
        values = along(ds, name, dimension_of(ds, name))
        if len({value for value in values if has_value(value)}) < 2:
            continue
        all_series = series(ds, name)
        if dimension_of(ds, name) == "algorithm" and not all(_is_sweep(ds, each) for each in all_series):
            continue
        longest = max(len(each.positions) for each in all_series)
        if longest > 1:
            is_category = ds[name].dtype.kind not in "iuf" or is_switch(ds, name)
            ranks[name] = (is_category, -longest)
    return sorted(ranks, key=lambda name: ranks[name])


def variant_names(ds: xr.Dataset, by: str) -> dict[str, str]:
    """Return the method's name for each series along the option `by` that joins labels of the user's own.

    The key is the title of the series, such as "robust to robust_h2". A name that is ambiguous is left out.
    """
    if dimension_of(ds, by) != "algorithm":
        return {}
    entries = configured(ds, "methods")
    full_labels = labels(ds, "algorithm")
    names = {}
    for each in series(ds, by):
        entry = entries.get(full_labels[each.positions[0]])
        names[each.title] = each.title
        if entry and not _is_sweep(ds, each):
            names[each.title] = entry["name"].removeprefix(FUNCTION)
    uses = Counter(names.values())
    return {title: name for title, name in names.items() if name != title and uses[name] == 1}


def _is_sweep(ds: xr.Dataset, methods: Series) -> bool:
    """Return whether the labels of a series of methods agree up to the options that a sweep appends.

    That holds for pick-tries1, pick-tries16 and pick, but not for robust and robust_h2.
    """
    keys = [str(ds[name].attrs.get("option", name)) for name in _describing_coordinates(ds, "algorithm")]
    appended_option = re.compile(rf"-(?:{'|'.join(map(re.escape, keys))})(?:_|-?\d)")
    full_labels = labels(ds, "algorithm")
    stems = {appended_option.split(full_labels[position])[0] for position in methods.positions}
    return len(stems) == 1


def value_text(value: Any) -> str:
    """Return a coordinate's value as it is shown, such as "0.3", "16" or "best"."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value)


def _describing_coordinates(ds: xr.Dataset, dimension: str) -> list[str]:
    """Return the coordinates that describe the cases, or the methods, in the order in which they are read."""
    names = [
        str(name)
        for name, coordinate in ds.coords.items()
        if coordinate.dims in ((), (dimension,))
        and name not in ("case", "algorithm", "plant", "feedback", ENSEMBLE)
        and dimension_of(ds, str(name)) == dimension
    ]
    standard = [name for name in CASE_COORDINATES if name in names]
    return standard + sorted(name for name in names if name not in standard)


def _facts(ds: xr.Dataset, dimension: str) -> list[_Facts]:
    """Return the facts of each case or method."""
    names = _describing_coordinates(ds, dimension)
    columns = {name: along(ds, name, dimension) for name in names}
    keys = {name: ds[name].attrs.get("option", name) for name in names}
    full_labels = labels(ds, dimension)

    all_facts = []
    for position, label in enumerate(full_labels):
        values = {keys[name]: columns[name][position] for name in names if has_value(columns[name][position])}
        if dimension == "case":
            all_facts.append(_case_facts(label, values))
        else:
            all_facts.append(_method_facts(label, values))

    # A given controller ignores the desired poles, so they matter only if they tell the cases apart.
    if "pattern" in _shared(all_facts) and _has_only_given_controllers(ds):
        for facts in all_facts:
            del facts["pattern"]

    # A label that is all name, and that no other label extends, is the user's own.
    name_uses = Counter(facts.get(_NAME) for facts in all_facts)
    for position, label in enumerate(full_labels):
        if all_facts[position].get(_NAME) == label and name_uses[label] == 1:
            all_facts[position] = {_NAME: label}
    return all_facts


def _has_only_given_controllers(ds: xr.Dataset) -> bool:
    return "algorithm" in ds.coords and all(given_methods(ds))


def _method_facts(label: str, values: dict[str, Any]) -> _Facts:
    """Return a method's name, and the options that a sweep has added to its label."""
    name = label
    options = {}
    for key, value in values.items():
        word = re.search(_word_pattern(key, value), name)
        if word:
            name = name[: word.start()] + name[word.end() :]
            options[key] = _phrase(key, value, word.group())
    return {_NAME: name} | options


def _case_facts(label: str, values: dict[str, Any]) -> _Facts:
    """Return a case's name if it has one, its coordinates, and whatever else its label says."""
    family = values.get("family")
    stem = f"{family}-n{values.get('n')}-m{values.get('m')}"
    hidden = []
    if stem in label:
        name, _, rest = label.partition(stem)
        name = name.removesuffix("-")
    elif family is None or family in _FILE_FAMILIES or any(map(_PART_OF_SPREAD.search, values)):
        matches = [re.search(_word_pattern(key, value), label) for key, value in values.items()]
        end = min((match.start() for match in matches if match), default=len(label))
        name = label[:end]
        rest = label[end:]
        if family is not None:
            hidden = ["family", "n", "m", "p"]
    else:
        return {_NAME: label}

    facts = {_NAME: name} if name else {}
    for key, value in values.items():
        word = re.search(_word_pattern(key, value), rest)
        if word:
            rest = rest[: word.start()] + rest[word.end() :]
        is_implied = key == "p" and value == values.get("m")
        if key not in hidden and not is_implied:
            facts[key] = _phrase(key, value, word.group() if word else "")
    for word_left in filter(None, BETWEEN_WORDS.split(rest)):
        facts[word_left] = _spelled_out(word_left)
    return facts


def _word_pattern(key: str, value: Any) -> str:
    """Return a regular expression for the word, with its hyphen, that a generated label has for a key."""
    if (key, value) == ("pattern", "explicit"):
        return r"-poles_[0-9a-f]{8}(?=-|$)"
    if key in _PHRASES:
        return rf"-{re.escape(str(value))}(?=-|$)"
    if key == "nominal":
        return r"-nominal(?=-|$)"
    spellings = "|".join(re.escape(spelling) for spelling in (key, _ABBREVIATIONS.get(key, key)))
    if _PART_OF_SPREAD.search(key):
        spellings += "|" + _PART_OF_SPREAD.sub("", key).replace("_", "[._]")
    return rf"-(?:{spellings}){_VALUE}(?=-|$)"


def _phrase(key: str, value: Any, word: str) -> str:
    """Return the words for one coordinate's value. `word` is what the label has for it, if anything."""
    if (key, value) == ("pattern", "explicit"):  # Only the digest in the label tells such poles apart.
        return word.removeprefix("-").replace("_", " ")
    if key in _PHRASES:
        return _PHRASES[key].format(value)
    if key == "nominal" and value in (0, 1):
        return "fixed controller" if value else "a design per plant"
    if word.endswith(("_True", "_False")):  # A coordinate holds these as 1 and 0.
        return f"{key} = {str(bool(value)).lower()}"
    return f"{key} = {value_text(value)}"


def _spelled_out(word: str) -> str:
    """Return a word of a label that has no coordinate, such as "radius2", as "radius = 2"."""
    match = _KEY_AND_NUMBER.fullmatch(word)
    if not match:
        return word
    key, number = match.groups()
    in_full = {short: long for long, short in _ABBREVIATIONS.items()}
    return f"{in_full.get(key, key)} = {number}"


def _shared(all_facts: list[_Facts]) -> _Facts:
    """Return the facts that hold for all."""
    if not all_facts:
        return {}
    first, *others = all_facts
    return {key: text for key, text in first.items() if all(other.get(key) == text for other in others)}


def _without(facts: _Facts, common: _Facts) -> _Facts:
    return {key: text for key, text in facts.items() if key not in common}


def _default_phrases() -> list[str]:
    return [_PHRASES[key].format(value) for key, value in _DEFAULTS.items()]


def _usual_defaults(all_facts: list[_Facts]) -> list[str]:
    """Return the phrases for default values that more than half of the cases have, and so need not state."""
    uses = Counter(text for facts in all_facts for text in facts.values())
    return [phrase for phrase in _default_phrases() if uses[phrase] > len(all_facts) / 2]


def _sentence(facts: _Facts, left_out: Sequence[str] = ()) -> str:
    """Join the facts with commas, without the phrases in `left_out`."""
    return ", ".join(text for text in facts.values() if text and text not in left_out)


def _heading(facts: _Facts) -> str:
    """Join the facts that all share, without default values and without a digest of their poles."""
    digests = [text for text in facts.values() if text.startswith("poles ")]
    return _sentence(facts, _default_phrases() + digests)
