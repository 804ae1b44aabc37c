"""Write docs/scene-keys.md and docs/scene.schema.json from the scene model, and docs/methods.md from the methods."""

import json
from pathlib import Path

from pydantic import BaseModel

from warpsim.scene.methods import METHODS, Ability
from warpsim.scene.model import Scene
from warpsim.scene.validation import tables_in
from warpsim.scene.writing import fields_in_order, literal

PAGE = Path(__file__).resolve().parent.parent / "docs" / "scene-keys.md"
SCHEMA = PAGE.with_name("scene.schema.json")
METHODS_PAGE = PAGE.with_name("methods.md")
BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
INTRODUCTION = """# Scene keys

Generated from the code by `python tools/write_reference.py`. [Scenes](scenes.md) shows them in use.
Each heading is a class of the Python API, with the places where it stands in a scene file.
For an editor there is a [JSON Schema](scene.schema.json).
"""
METHODS_TEXT = """# Methods

A *method* is a way of making a body deform. Bodies of different methods share one world, and collide with each other.
This page is generated from each method's declaration by `python tools/write_reference.py`.

| method | suits | cannot |
|---|---|---|
{purposes}

## What a program can do

A [control or a reading](control.md) that a body's method does not support raises an `InputError`, which names the
methods that do.

{abilities}

## Which keys have an effect

A [key](scene-keys.md) that a body's method does not use is not an error, so that `--method` can try another method on
a whole scene. A note names each such key. Keys that are not listed here serve every method.

{keys}
"""


def find_tables(table: type[BaseModel], path: str, found: dict[type[BaseModel], list[str]]) -> None:
    found.setdefault(table, []).append(path)
    for key, field in fields_in_order(table):
        for inner in tables_in(field.annotation):
            find_tables(inner, f"{path}.{key}".lstrip("."), found)


def reference() -> str:
    found: dict[type[BaseModel], list[str]] = {}
    find_tables(Scene, "", found)
    lines, told = [INTRODUCTION], {}
    for table, paths in found.items():
        places = ", ".join(f"`{path}`" for path in dict.fromkeys(paths) if path)
        lines += [f"## {table.__name__}", "", " ".join(filter(None, [places and f"At {places}.", table.__doc__])), ""]
        rows, shared = [], {}
        for key, field in fields_in_order(table):
            if field.description and (key, field.description) in told:
                shared.setdefault(told[key, field.description], []).append(f"`{key}`")
                continue
            told[key, field.description] = table.__name__
            plain = field.default not in (None, (), "") and not isinstance(field.default, BaseModel)
            default = "required" if field.is_required() else f"`{literal(field.default)}`" if plain else ""
            rows.append(f"| `{key}` | {default} | {field.description or ''} |")
        lines += ["| key | default | meaning |", "|---|---|---|", *rows, ""] * bool(rows)
        lines += [f"As in {owner}: {', '.join(keys)}.\n" for owner, keys in shared.items()]
    return "\n".join(lines).replace("\n\n\n", "\n\n")


def methods_page() -> str:
    methods = list(METHODS.values())

    def table(heading: str, rows: dict[str, list[bool]]) -> list[str]:
        lines = [[heading, *(f"`{method.name}`" for method in methods)], ["---"] * (len(methods) + 1)]
        lines += [[label, *("yes" * mark for mark in marks)] for label, marks in rows.items()]
        return ["| " + " | ".join(line) + " |" for line in lines]

    keys: dict[tuple[bool, ...], list[str]] = {}
    for key in sorted({key for method in methods for key in method.keys}):
        keys.setdefault(tuple(key in method.keys for method in methods), []).append(f"`{key}`")
    for key in dict.fromkeys(key for method in methods for key in method.maps):
        keys.setdefault(tuple(key in method.maps for method in methods), []).append(f"`maps.{key}`")
    names = [f"[`{method.name}`]({method.page})" if method.page else f"`{method.name}`" for method in methods]
    return METHODS_TEXT.format(
        purposes="\n".join(f"| {n} | {m.purpose} | {m.limits} |" for n, m in zip(names, methods, strict=True)),
        abilities="\n".join(table("ability", {a.value: [method.can(a) for method in methods] for a in Ability})),
        keys="\n".join(table("keys", {", ".join(shared): list(marks) for marks, shared in keys.items()})),
    )


def in_json_schemas_words(node):
    """Without what only pydantic knows, and without null, which TOML lacks."""
    if isinstance(node, list):
        return [in_json_schemas_words(item) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    kept = {key: value for key, value in node.items() if value is not None and key not in ("title", "discriminator")}
    kept |= kept.pop("anyOf")[0] if kept.get("anyOf", [])[1:] == [{"type": "null"}] else {}
    return {BOUNDS.get(key, key): in_json_schemas_words(value) for key, value in kept.items()}


def schema() -> str:
    """A line for each table."""
    root = in_json_schemas_words(Scene.model_json_schema())
    tables = root.pop("$defs")
    tables["Body"]["oneOf"] = [{"required": tables["Body"].pop("required")}, {"required": ["curve"]}]
    for choice in root["properties"]["collider"]["items"]["oneOf"]:
        tables[choice["$ref"].rpartition("/")[2]].setdefault("required", []).append("shape")
    head = json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "warpsim scene"} | root)
    lines = ",\n".join(f'"{name}": {json.dumps(table)}' for name, table in tables.items())
    return f'{head[:-1]},\n"$defs": {{\n{lines}\n}}}}\n'


if __name__ == "__main__":
    SCHEMA.write_text(schema(), encoding="utf-8")
    PAGE.write_text(reference(), encoding="utf-8")
    METHODS_PAGE.write_text(methods_page(), encoding="utf-8")
