"""Write docs/scene-keys.md and docs/scene.schema.json from the scene model."""

import json
from pathlib import Path

from pydantic import BaseModel

from warpsim.scene.model import Scene
from warpsim.scene.validation import tables_in
from warpsim.scene.writing import fields_in_order, literal

PAGE = Path(__file__).resolve().parent.parent / "docs" / "scene-keys.md"
SCHEMA = PAGE.with_name("scene.schema.json")
BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
INTRODUCTION = """# Scene keys

Generated from the code by `python tools/write_reference.py`. [Scenes](scenes.md) shows them in use.
Each heading is a class of the Python API, with the places where it stands in a scene file.
For an editor there is a [JSON Schema](scene.schema.json).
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
