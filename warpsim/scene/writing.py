"""A Scene as commented TOML."""

import os
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from warpsim.assets.model import Asset
from warpsim.errors import InputError
from warpsim.scene.body import BUILTIN
from warpsim.scene.model import Scene


def scene_text(scene: Scene, folder: Path) -> str:
    """The scene for a file in `folder`. Every key is listed with its meaning; those with no value are commented out."""
    return "\n".join(_table_lines(scene, "", folder)).strip() + "\n"


def _table_lines(table: BaseModel, prefix: str, folder: Path) -> list[str]:
    plain, nested = [], []
    for key, field in type(table).model_fields.items():
        value = getattr(table, key)
        if isinstance(value, BaseModel):
            nested += ["", f"[{prefix}{key}]", *_table_lines(value, f"{prefix}{key}.", folder)]
        elif isinstance(value, tuple) and value and isinstance(value[0], BaseModel):
            for item in value:
                nested += ["", f"[[{prefix}{key}]]", *_table_lines(item, f"{prefix}{key}.", folder)]
        else:
            if key == "mesh":
                value = _mesh_path(value, folder)
            assignment = f"# {key} =" if value in (None, (), "") else f"{key} = {_literal(value)}"
            plain.append(f"{assignment:<31} # {field.description}" if field.description else assignment)
    return plain + nested


def _literal(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return tomli_w.dumps({"key": value}).partition(" = ")[2].rstrip("\n")


def _mesh_path(mesh: str | Path | Asset, folder: Path) -> str:
    source = mesh.source if isinstance(mesh, Asset) else mesh
    if source is None:
        raise InputError("a mesh made in memory cannot be saved in a scene; write it to a file and name that")
    if isinstance(source, str) and source.startswith(BUILTIN):
        return source
    try:
        return Path(os.path.relpath(Path(source).parent.resolve() / Path(source).name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return Path(source).resolve().as_posix()
