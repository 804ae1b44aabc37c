"""Writing TOML, for which Python has no module."""

import json
from typing import Any

import numpy as np


def toml_text(keys: dict[str, Any]) -> str:
    """A list of tables at the top is written as [[key]]; all below that is inline."""
    lists = {key: value for key, value in keys.items() if key in ("body", "collider")}
    lines = _assignments({key: value for key, value in keys.items() if key not in lists})
    for key, tables in lists.items():
        for table in tables:
            lines += ["", f"[[{key}]]", *_assignments(table)]
    return "\n".join(lines) + "\n"


def _assignments(table: dict[str, Any]) -> list[str]:
    return [f"{key} = {_literal(value)}" for key, value in table.items()]


def _literal(value: object) -> str:
    if isinstance(value, np.ndarray):
        return _literal([float(f"{number:.7g}") for number in value])
    if isinstance(value, dict):
        return "{ " + ", ".join(_assignments(value)) + " }"
    if isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict):
        return "[\n" + "".join(f"    {_literal(item)},\n" for item in value) + "]"
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    # JSON's numbers and strings are TOML's too, but for this one character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
