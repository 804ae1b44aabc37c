"""Turning raw keys into a Scene, or into one line that names the key and the cure."""

from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from warpsim.documents import Json
from warpsim.errors import InputError, suggestion
from warpsim.scene.model import Scene

_WORDING = {
    "tuple_type": "should be a list (in TOML, [...] or a [[double-bracketed]] table)",
    "model_type": "should be a table of keys, such as { key = value }",
    "model_attributes_type": "should be a table of keys, such as { key = value }",
    "missing": "is missing; add it",
    "union_tag_not_found": "has no 'shape'; add one",
}


def validate(keys: Json) -> Scene:
    try:
        return Scene.model_validate(keys)
    except ValidationError as failure:
        # A newer format explains every other fault, and a misspelt key explains a missing one.
        first = min(failure.errors(), key=lambda e: (e["loc"] != ("version",), e["type"] != "extra_forbidden"))
        raise InputError(_explain(first, keys)) from None


def tables_in(annotation: object) -> list[type[BaseModel]]:
    """The tables that a field of this type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for argument in get_args(annotation) for table in tables_in(argument)]


def _explain(error: ErrorDetails, keys: Any) -> str:
    tables: list[type[BaseModel]] = [Scene]
    path, table = "", tables[0]
    for part in error["loc"]:
        if isinstance(part, int):
            keys = keys[part] if isinstance(keys, list | tuple) and part < len(keys) else None
            name = keys.get("name") if isinstance(keys, dict) else None
            path += f".{name}" if name else f"[{part}]"
        elif len(tables) > 1:  # `part` says which shape of collider this is
            tables = [t for t in tables if t.model_fields["shape"].default == part]
        elif tables:
            table = tables[0]
            keys = keys.get(part) if isinstance(keys, dict) else None
            path += f".{part}"
            tables = tables_in(table.model_fields[part].annotation) if part in table.model_fields else []
    path = path.lstrip(".")

    kind, given = error["type"], error["input"]
    if kind == "extra_forbidden":
        return f"{path}: unknown key; {suggestion(str(error['loc'][-1]), table.model_fields)}"
    if kind in ("literal_error", "union_tag_invalid"):
        choices = error["ctx"].get("expected") or error["ctx"]["expected_tags"]
        word = str(error["ctx"].get("tag", given))
        options = [option.strip("' ") for option in choices.replace(" or ", ",").split(",")]
        return f"{path}{'.shape' * (kind != 'literal_error')}: '{word}' is not known; {suggestion(word, options)}"
    if kind in _WORDING:
        return f"{path}: {_WORDING[kind]}"
    message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if kind != "value_error":
        message = f"is {given!r} but {message[0].lower()}{message[1:]}"
    if path.endswith(".poisson") and kind == "less_than":
        message += "; 0.49 is as good as incompressible"
    return f"{path}: {message}" if path else message
