"""Wavefront OBJ and MTL, keeping polygons, vertex order and objects."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.assets.curves import curve_asset
from warpsim.assets.files import data_lines, locate, numbers, read_text, read_texture, truncated
from warpsim.assets.model import Asset, CornerValues, Look, Mesh, check_indices, linear_color, surface_asset
from warpsim.errors import InputError, notice

_COLOURS = {"kd": "diffuseColor", "ke": "emissiveColor"}
_NUMBERS = {"d": "opacity", "pr": "roughness", "pm": "metallic"}
_MAP_OPTION_SIZES = {"-o": 3, "-s": 3, "-t": 3, "-mm": 2}


@dataclass
class _Statements:
    lists: dict[str, list[list[str]]] = field(default_factory=lambda: {"v": [], "vt": [], "vn": []})
    corners: list[str] = field(default_factory=list)
    # per face: its corner count, how many v, vt and vn precede it, and its object, group and material
    faces: list[tuple[int, ...]] = field(default_factory=list)
    names: dict[str, dict[str, int]] = field(default_factory=lambda: {"o": {"": 0}, "g": {"": 0}, "usemtl": {"": 0}})
    lines: list[tuple[list[str], int]] = field(default_factory=list)  # each with the count of v before it
    libraries: list[str] = field(default_factory=list)


def read_obj(path: Path) -> Asset:
    found = _parse(read_text(path))
    if not found.faces:
        return _curves(found, path.stem) if found.lines else surface_asset([])
    faces = np.array(found.faces)
    counts = faces[:, 0]
    index = _corner_indices(found.corners, np.repeat(faces[:, 1:4], counts, axis=0))
    vertices = found.lists["v"]
    points = _columns(vertices, 3, "v")
    check_indices(index[:, 0], len(points), "a face", "point")

    colors = None
    if vertices and all(len(words) >= 6 for words in vertices):
        rgb = _columns(vertices, 6, "v")[:, 3:]
        colors = CornerValues(linear_color(rgb / (255.0 if rgb.max() > 1.5 else 1.0)), index[:, 0])
    uv_sets = {}
    if found.lists["vt"] and (index[:, 1] != -1).any():
        uvs = _columns([[*words, "0"] for words in found.lists["vt"]], 2, "vt")
        check_indices(index[index[:, 1] != -1, 1], len(uvs), "a face", "UV")
        uv_sets["st"] = CornerValues(uvs, np.maximum(index[:, 1], 0))
    normals = None
    if found.lists["vn"] and (index[:, 2] != -1).all():
        normals = CornerValues(_columns(found.lists["vn"], 3, "vn"), index[:, 2])
    library = {name: look for name in found.libraries for name, look in _read_library(path, name).items()}
    looks = tuple(library.get(name, Look(name, {})) for name in list(found.names["usemtl"])[1:])
    whole = Mesh(path.stem, points, counts, index[:, 0], uv_sets, normals, colors, looks, faces[:, 6] - 1)
    surface_asset([whole])

    for kind, owner in (("o", faces[:, 4]), ("g", faces[:, 5])):
        parts = _split(whole, owner, list(found.names[kind]))
        if parts:
            return surface_asset(parts)
    return surface_asset([whole])


def _curves(found: _Statements, name: str) -> Asset:
    """Exporters write a line for each segment; those that go on from the last one are joined to it."""
    points, chains = _columns(found.lists["v"], 3, "v"), list[list[int]]()
    for words, preceding in found.lines:
        index = _corner_indices(words, np.full((len(words), 3), preceding))[:, 0]
        check_indices(index, len(points), "a line", "point")
        if chains and len(index) and chains[-1][-1:] == [index[0]]:
            chains[-1] += index[1:].tolist()
        else:
            chains.append(index.tolist())
    return curve_asset([points[chain] for chain in chains], name)


def _parse(text: str) -> _Statements:
    found = _Statements()
    current = dict.fromkeys(found.names, 0)
    for line in text.replace("\\\n", " ").split("\n"):
        key, *words = line.split() or [""]
        key = key.lower()
        if key in found.lists or key == "f":
            if "#" in line:
                words = line.partition("#")[0].split()[1:]
            if key == "f":
                found.corners += words
                found.faces.append((len(words), *map(len, found.lists.values()), *current.values()))
            else:
                found.lists[key].append(words)
        elif key == "l":
            found.lines.append((line.partition("#")[0].split()[1:], len(found.lists["v"])))
        elif key in current:
            current[key] = found.names[key].setdefault(" ".join(words), len(found.names[key]))
        elif key == "mtllib":
            found.libraries.append(" ".join(words))
    return found


def _columns(rows: list[list[str]], width: int, key: str) -> Floats:
    words = [word.replace(",", ".") for row in rows for word in row[:width]]  # some locales write decimal commas
    if len(words) != width * len(rows):
        raise truncated(f"a '{key}' line has fewer than {width} numbers")
    return numbers(words).reshape(-1, width)


def _corner_indices(corners: list[str], preceding: Ints) -> Ints:
    """(corners, 3) zero-based v, vt and vn; -1 where absent. A negative index counts back from its face."""
    fields = [part or "0" for corner in corners for part in (corner + "//").split("/")[:3]]
    try:
        index = np.array(fields, dtype=np.int64).reshape(-1, 3)
    except (ValueError, OverflowError) as error:
        raise truncated(f"in a face, {error}") from None
    if (index < -preceding).any():
        raise InputError("index out of range: a face counts back past the first vertex; export the mesh again")
    return np.where(index < 0, index + preceding, index - 1)


def _split(whole: Mesh, owner: Ints, names: list[str]) -> list[Mesh]:
    """A mesh per named part, or nothing if there are no names or the parts share vertices."""
    owners = np.unique(owner)
    if len(owners) == 1:
        return [replace(whole, name=names[owners[0]])] if owners[0] else []
    corner_owner = np.repeat(owner, whole.counts)
    point_owner = np.full(len(whole.points), -1)
    point_owner[whole.corners] = corner_owner
    if (point_owner[whole.corners] != corner_owner).any():
        return []
    used = np.flatnonzero(point_owner >= 0)  # an unused point goes with the used one before it
    point_owner = point_owner[used[np.maximum(np.searchsorted(used, np.arange(len(point_owner)), "right") - 1, 0)]]
    return [
        _select(whole, names[part] or whole.name, owner == part, np.flatnonzero(point_owner == part)) for part in owners
    ]


def _select(whole: Mesh, name: str, faces: np.ndarray, points: Ints) -> Mesh:
    corners = np.repeat(faces, whole.counts)

    def cut(data: CornerValues) -> CornerValues:
        kept, index = np.unique(data.index[corners], return_inverse=True)
        return CornerValues(data.values[kept], index)

    assert whole.face_looks is not None
    return Mesh(
        name,
        whole.points[points],
        whole.counts[faces],
        np.searchsorted(points, whole.corners[corners]),
        {key: cut(uvs) for key, uvs in whole.uv_sets.items()},
        whole.normals and cut(whole.normals),
        whole.colors and cut(whole.colors),
        whole.looks,
        whole.face_looks[faces],
    )


def _read_library(owner: Path, name: str) -> dict[str, Look]:
    path = locate(owner.parent, name.strip('"'))
    if not path.is_file():
        if " " in name and all(locate(owner.parent, part).is_file() for part in name.split()):
            return {key: look for part in name.split() for key, look in _read_library(owner, part).items()}
        notice(f"{owner}: material library '{name}' was not found; its materials are left plain")
        return {}
    looks: dict[str, Look] = {}
    look = Look("", {})
    for line in data_lines(read_text(path)):
        key, *words = line.split()
        if key.lower() == "newmtl":
            look = looks[" ".join(words)] = Look(" ".join(words), {})
            continue
        try:
            _apply(look, key.lower(), words, path)
        except (ValueError, IndexError):
            notice(f"{path}: '{line}' is not understood and is left out")
    return looks


def _apply(look: Look, key: str, words: list[str], path: Path) -> None:
    if key in _COLOURS:
        look.inputs.setdefault(_COLOURS[key], tuple(float(word) for word in (words * 3)[:3]))
    elif key == "ns":
        look.inputs.setdefault("roughness", 1.0 - min(max(float(words[0]), 0.0) / 1000.0, 1.0) ** 0.5)
    elif key in _NUMBERS:
        look.inputs[_NUMBERS[key]] = float(words[0])
    elif key == "norm" or (key.startswith("map_") and key[4:] in _COLOURS | _NUMBERS):
        while words[0].startswith("-"):
            words = words[1 + _MAP_OPTION_SIZES.get(words[0], 1) :]
        texture = read_texture(path, " ".join(words).strip('"'))
        if texture and key == "norm":
            look.inputs["normal"] = replace(texture, scale=(2.0, 2.0, 2.0, 1.0), bias=(-1.0, -1.0, -1.0, 0.0))
        elif texture and key[4:] in _COLOURS:
            look.inputs[_COLOURS[key[4:]]] = texture
        elif texture:
            look.inputs[_NUMBERS[key[4:]]] = replace(texture, channels="a" if key == "map_d" else "r")
