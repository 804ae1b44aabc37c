"""From a scene file, a bundled scene's name or a bare asset to a Scene."""

import copy
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from warpsim.assets import READERS, check_file, load_asset
from warpsim.assets.files import locate, read_text
from warpsim.documents import Json
from warpsim.errors import InputError, about, check_type, suggestion
from warpsim.runtime.limits import MOST_SCENE_BYTES, check_count, check_nesting
from warpsim.scene.implied import rooted, surroundings
from warpsim.scene.model import Scene
from warpsim.scene.overrides import override
from warpsim.scene.placed import BUILTIN, default_name
from warpsim.scene.placement import place_bodies
from warpsim.scene.validation import validate
from warpsim.scenes import bundled_scenes


def load_scene(source: str | Path, overrides: Mapping[str, object] | None = None) -> Scene:
    """Load a scene file, a bundled scene by name, or the scene that a bare mesh implies.

    `overrides` maps dotted keys to values, as `--set` does: `{"body.beam.material.young": 1e6}`.
    """
    check_type("source", source, str | PathLike, "the path of a scene or a mesh, or the name of a bundled scene")
    try:
        path, changes = Path(source), copy.deepcopy(dict(overrides or {}))
    except (TypeError, ValueError):
        raise InputError("overrides: is no dict; give one of dotted keys and their values") from None
    bundled = bundled_scenes()
    if not path.is_file() and not path.suffix and len(path.parts) == 1:
        if path.name.lower() in bundled:
            return _read(bundled[path.name.lower()], changes, path.name.lower())
        if not path.exists():
            raise InputError(f"{path}: no such file or bundled scene; {suggestion(path.name, bundled)}")
    if path.suffix.lower() in READERS:
        return _imply(path, changes)
    with about(path):
        check_file(path)
        if path.suffix.lower() != ".toml":
            raise InputError(f"is neither a .toml scene nor a mesh that is read; convert it to {', '.join(READERS)}")
    return _read(path, changes, path)


def _with_meshes(keys: Json) -> list[Json]:
    """The tables that name a mesh; validation reports any others that should."""
    tables = [table for key in ("body", "collider") if isinstance(keys.get(key), list) for table in keys[key]]
    return [table for table in tables if isinstance(table, dict) and isinstance(table.get("mesh"), str)]


def _read(path: Path, changes: Json, source: Path | str) -> Scene:
    with about(source):
        check_count(path.stat().st_size, MOST_SCENE_BYTES, "bytes", "keep meshes in files of their own")
        check_nesting(text := read_text(path))
        try:
            keys = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            hint = "; write paths with / or in 'single quotes'" if "\\" in str(error) or "hex" in str(error) else ""
            raise InputError(f"is not valid TOML: {error}{hint or '; correct that line'}") from None
        for table in _with_meshes(keys):
            table.setdefault("name", default_name(table["mesh"]))
        for key, value in changes.items():
            override(keys, key, value)
        for table in _with_meshes(keys):
            if table["mesh"] and not table["mesh"].startswith(BUILTIN):
                table["mesh"] = locate(path.parent, table["mesh"])
            for worn in (
                entry for key in ("garment", "hair") if isinstance(table.get(key), list) for entry in table[key]
            ):
                if isinstance(worn, dict) and isinstance(worn.get("mesh"), str) and worn["mesh"]:
                    worn["mesh"] = (
                        worn["mesh"] if worn["mesh"].startswith(BUILTIN) else locate(path.parent, worn["mesh"])
                    )
            shapes = table["modal"].get("shape") if isinstance(table.get("modal"), dict) else None
            lists = [listed for listed in (table.get("bone"), shapes) if isinstance(listed, list)]
            for inner in (table.get("lattice"), *(inner for listed in lists for inner in listed)):
                if isinstance(inner, dict) and isinstance(inner.get("file"), str):
                    inner["file"] = locate(path.parent, inner["file"])
        return validate(keys).loaded_from(source)


def _imply(path: Path, changes: Json) -> Scene:
    keys: Json = {"body": [{"name": default_name(path), "mesh": load_asset(path)}]}
    with about(path):
        for key in [key for key in changes if key.startswith(("body", "fps"))]:  # these decide the rest
            override(keys, key, changes.pop(key))
        scene = validate(keys).loaded_from(path)
        bodies = place_bodies(scene)
        keys |= surroundings(bodies, scene, keep_gravity="gravity" in changes)
        keys["body"][0] = rooted(bodies[0].original, keys["body"][0]) | {"method": bodies[0].method}
        for key, value in changes.items():
            override(keys, key, value)
        return validate(keys).loaded_from(path)
