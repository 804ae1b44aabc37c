"""Write docs/scene-keys.md from the scene model."""

from pathlib import Path

from pydantic import BaseModel

from warpsim.scene.model import Scene
from warpsim.scene.validation import tables_in
from warpsim.scene.writing import fields_in_order, literal

PAGE = Path(__file__).resolve().parent.parent / "docs" / "scene-keys.md"
INTRODUCTION = """# Scene keys

Generated from the code by `python tools/write_reference.py`. [Scenes](scenes.md) shows them in use.
Each heading is a class of the Python API, with the places where it stands in a scene file.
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


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
