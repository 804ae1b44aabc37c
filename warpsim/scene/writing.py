"""A Scene as commented TOML."""

import os
from pathlib import Path

import tomli_w
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from warpsim.assets.model import Asset
from warpsim.errors import InputError
from warpsim.scene.body import Body
from warpsim.scene.clips import clip_file
from warpsim.scene.methods import unused_keys
from warpsim.scene.model import Scene
from warpsim.scene.placed import BUILTIN
from warpsim.scene.selections import Keyframed
from warpsim.scene.touch import Touching


def scene_text(scene: Scene, folder: Path) -> str:
    """The scene for a file in `folder`. Every key is listed with its meaning; those with no value are commented out."""
    return "\n".join(_table_lines(_with_clips_from(folder, scene), "", folder)).strip() + "\n"


def _with_clips_from(folder: Path, scene: Scene) -> Scene:
    def renamed(clip: str | int | None) -> str | int | None:
        path, choice = clip_file(clip, scene.source) or (None, None)
        return _mesh_path(path, folder) + (f"#{choice}" if choice else "") if path and path.is_file() else clip

    def moved(body: Body) -> Body:
        clip = tuple(map(renamed, body.clip)) if isinstance(body.clip, tuple) else renamed(body.clip)
        return body.model_copy(update={"clip": clip})

    return scene.model_copy(update={"body": tuple(map(moved, scene.body))})


def fields_in_order(table: type[BaseModel]) -> list[tuple[str, FieldInfo]]:
    """What a table is comes first, and how it moves by keyframes last."""
    rank = {"shape": -2, "mesh": -1, "name": -1} | dict.fromkeys(Touching.model_fields, 1)
    rank |= dict.fromkeys(Keyframed.model_fields, 2)
    return sorted(table.model_fields.items(), key=lambda item: rank.get(item[0], 0))


def _table_lines(table: BaseModel, prefix: str, folder: Path) -> list[str]:
    plain, nested = [], []
    unused = unused_keys(table.method) if isinstance(table, Body) and table.method else ()
    for key, field in fields_in_order(type(table)):
        value = getattr(table, key)
        if (key in unused and value == field.default) or (key == "mesh" and getattr(table, "curve", ())):
            continue
        if isinstance(value, BaseModel):
            nested += ["", f"[{prefix}{key}]", *_table_lines(value, f"{prefix}{key}.", folder)]
        elif isinstance(value, tuple) and value and isinstance(value[0], BaseModel):
            for item in value:
                nested += ["", f"[[{prefix}{key}]]", *_table_lines(item, f"{prefix}{key}.", folder)]
        else:
            if key in ("mesh", "file") and value is not None:
                value = _mesh_path(value, folder)
            assignment = f"# {key} =" if value in (None, (), "") else f"{key} = {literal(value)}"
            plain.append(f"{assignment:<31} # {field.description}" if field.description else assignment)
    return plain + nested


def literal(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(literal, value))}]"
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
