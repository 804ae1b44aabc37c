"""Wavefront OBJ, keeping polygons, vertex order and objects."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from warpsim.arrays import Flags, Floats, Ints
from warpsim.assets.curves import curve_asset
from warpsim.assets.files import left_out, numbers, plain_nans, read_text, truncated
from warpsim.assets.model import Asset, CornerValues, Look, Mesh, check_indices, linear_color, surface_asset
from warpsim.assets.mtl import read_library
from warpsim.errors import InputError

_UNREAD = {"p": "its points", "curv": "its free-form curves", "surf": "its free-form surfaces"}


@dataclass
class _Statements:
    lists: dict[str, list[list[str]]] = field(default_factory=lambda: {"v": [], "vt": [], "vn": []})
    corners: list[str] = field(default_factory=list)
    # per face: its corner count, how many v, vt and vn precede it, and its object, group and material
    faces: list[tuple[int, ...]] = field(default_factory=list)
    names: dict[str, dict[str, int]] = field(default_factory=lambda: {"o": {"": 0}, "g": {"": 0}, "usemtl": {"": 0}})
    lines: list[tuple[list[str], int]] = field(default_factory=list)  # each with the count of v before it
    libraries: list[str] = field(default_factory=list)
    unread: set[str] = field(default_factory=set)


def read_obj(path: Path) -> Asset:
    found = _parse(read_text(path))
    left_out(path, sorted(found.unread) + ["its lines"] * bool(found.faces and found.lines))
    if not found.faces:
        return _curves(found, path.stem) if found.lines else surface_asset([])
    faces = np.array(found.faces)
    counts = faces[:, 0]
    index = _corner_indices(found.corners, np.repeat(faces[:, 1:4], counts, axis=0))
    vertices = found.lists["v"]
    points = _columns(vertices, 3, "v")
    check_indices(index[:, 0], len(points), "a face", "point")

    colors, painted = None, np.array([len(words) >= 6 for words in vertices])
    if painted.any():
        rgb, given = (
            np.ones((len(points), 3)),
            _columns([words for words in vertices if len(words) >= 6], 6, "v")[:, 3:],
        )
        rgb[painted] = linear_color(given / (255.0 if given.max() > 1.5 else 1.0))
        colors = CornerValues(rgb, index[:, 0])
    uv_sets = {}
    if found.lists["vt"] and (index[:, 1] != -1).any():
        uvs = _columns([[*words, "0"] for words in found.lists["vt"]], 2, "vt")
        check_indices(index[index[:, 1] != -1, 1], len(uvs), "a face", "UV")
        uv_sets["st"] = CornerValues(uvs, np.maximum(index[:, 1], 0))
    normals = None
    if found.lists["vn"] and (index[:, 2] != -1).all():
        normals = CornerValues(_columns(found.lists["vn"], 3, "vn"), index[:, 2])
    library = {name: look for name in found.libraries for name, look in read_library(path, name).items()}
    looks = tuple(library.get(name, Look(name, {})) for name in list(found.names["usemtl"])[1:])
    whole = Mesh(path.stem, points, counts, index[:, 0], uv_sets, normals, colors, looks, faces[:, 6] - 1)
    surface_asset([whole])

    for kind, owner in (("o", faces[:, 4]), ("g", faces[:, 5])):
        parts = _split(whole, owner, list(found.names[kind]), painted)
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


def _joined(text: str) -> str:
    """A backslash continues a line of numbers. A comment or a name may end in one."""
    return re.sub(r"(?im)^[ \t]*(?:v[tn]?|f|l)\b(?:[^#\n]*\\[ \t]*\n)+", _one_line, text) if "\\" in text else text


def _one_line(match: re.Match[str]) -> str:
    return re.sub(r"\\[ \t]*\n", " ", match[0])


def _parse(text: str) -> _Statements:
    found = _Statements()
    current = dict.fromkeys(found.names, 0)
    for line in _joined(plain_nans(text)).split("\n"):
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
        elif key in _UNREAD:
            found.unread.add(_UNREAD[key])
    return found


def _columns(rows: list[list[str]], width: int, key: str) -> Floats:
    words = [word for row in rows for word in row[:width]]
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


def _split(whole: Mesh, owner: Ints, names: list[str], painted: Flags) -> list[Mesh]:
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
    parts = []
    for part in owners:
        mesh = _select(whole, names[part] or whole.name, owner == part, np.flatnonzero(point_owner == part))
        parts.append(mesh if painted[point_owner == part].any() else replace(mesh, colors=None))
    return parts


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
