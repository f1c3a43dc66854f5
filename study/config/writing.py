"""A resolved study as a config file."""

import json
from typing import Any

from study.config.limits import MAX_CONFIG_MEGABYTES, RESOLVED_MARK
from study.config.resolved import Study


def to_toml(study: Study) -> str:
    """TOML that needs no other file and loads as an equal study."""
    config = study.to_dict()
    cases = config.pop("cases")
    text = "\n[[cases]]\n".join(_table(table) for table in (config, *cases))
    # A quarter, since a shell may save it with Windows line ends and in UTF-16.
    return RESOLVED_MARK + text if len(text.encode()) > MAX_CONFIG_MEGABYTES * 2**20 / 4 else text


def _table(table: dict[str, Any]) -> str:
    lines = []
    for key, value in _stated(table):
        if isinstance(value, list) and value and isinstance(value[0], list | dict):
            lines += [f"{key} = [", *(f"  {_inline(row)}," for row in value), "]"]
        else:
            lines.append(f"{key} = {_inline(value)}")
    return "\n".join(lines) + "\n"


def _stated(table: dict[str, Any]) -> list[tuple[str, Any]]:
    """TOML has no null: an option that is None is left out, and comes back as the default."""
    return [
        (key if key.isascii() and key.isidentifier() else _inline(key), value)
        for key, value in table.items()
        if value is not None
    ]


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in _stated(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    # JSON's numbers, booleans and strings are TOML's too.
    return json.dumps(value, ensure_ascii=False)
