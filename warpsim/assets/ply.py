"""Stanford PLY, text or binary, keeping polygons of mixed sizes."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from warpsim.arrays import Ints, offsets, ranks
from warpsim.assets.files import (
    decode,
    left_out,
    numbers,
    plain_nans,
    read_bytes,
    read_texture,
    stated_encoding,
    truncated,
    whole,
)
from warpsim.assets.model import Asset, CornerValues, Look, Mesh, linear_color, scalar_primvar, surface_asset

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "float32", "double": "float64"}
_RGB = ("red", "green", "blue")
_READ = re.compile(
    r"n?[xyz]|[st]|(texture_)?[uv]|(diffuse_)?(red|green|blue)|alpha|vertex_ind(ex|ices)|texcoord|texnumber"
)


@dataclass
class _Property:
    name: str
    dtype: np.dtype
    count_dtype: np.dtype | None  # for a list


def read_ply(path: Path) -> Asset:
    data = read_bytes(path)
    if stated_encoding(data):
        data = decode(data).encode()
    end = re.search(rb"(?i)(?<=[\r\n])[ \t]*end_header[ \t]*(\r\n|\n|\r)", data)
    if not end:
        raise truncated("it has no 'end_header'")
    stated, body = decode(data[: end.start()]), data[end.end() :]
    header = stated.lower()
    is_text = re.search(r"format\s+ascii", header) is not None
    if is_text:
        body = numbers(plain_nans(decode(body)).split()).tobytes()  # now binary, with every value a double

    columns: dict[str, dict[str, tuple[np.ndarray, Ints]]] = {}
    at = 0
    for name, count, properties in _elements(header, is_text):
        columns[name], at = _read_element(body, at, count, properties)
    vertex = {name: values for name, (values, _) in columns.get("vertex", {}).items()}
    face = columns.get("face", {})
    polygons = face.get("vertex_indices") or face.get("vertex_index")
    if not (polygons and len(polygons[1])) and (strips := next(iter(columns.get("tristrips", {}).values()), None)):
        polygons, face = _strip_triangles(whole(strips[0]), strips[1]), {}
    if polygons is None or not {"x", "y", "z"} <= vertex.keys():
        return surface_asset([])
    corners, counts = whole(polygons[0]), polygons[1]

    def per_vertex(*names: str) -> CornerValues | None:
        if not set(names) <= vertex.keys():
            return None
        return CornerValues(np.stack([vertex[name] for name in names], axis=1).astype(float), corners)

    uvs = per_vertex("s", "t") or per_vertex("u", "v") or per_vertex("texture_u", "texture_v")
    if "texcoord" in face and len(face["texcoord"][0]) == 2 * len(corners):
        uvs = CornerValues(face["texcoord"][0].reshape(-1, 2).astype(float), np.arange(len(corners)))
    colors = _colors(header, "vertex", columns["vertex"], corners)
    colors = colors or _colors(header, "face", face, np.repeat(np.arange(len(counts)), counts))
    points = np.stack([vertex[axis] for axis in "xyz"], axis=1).astype(float)
    mesh = Mesh(path.stem, points, counts, corners, {"st": uvs} if uvs else {}, per_vertex("nx", "ny", "nz"), colors)
    if looks := _looks(path, stated):
        chosen = whole(face["texnumber"][0]) if "texnumber" in face else np.zeros_like(counts)
        mesh = replace(mesh, looks=looks, face_looks=np.where(chosen < len(looks), chosen.clip(-1), -1))
    painted = [name for name, values in vertex.items() if not _READ.fullmatch(name) and len(values) == len(points)]
    mesh = replace(mesh, primvars={name: scalar_primvar(vertex[name], corners) for name in painted})
    unread = [f"property '{name}'" for name in (*vertex, *face) if not (_READ.fullmatch(name) or name in painted)]
    left_out(path, unread + [f"element '{name}'" for name in columns if name not in ("vertex", "face", "tristrips")])
    return surface_asset([mesh])


def _strip_triangles(index: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """-1 begins a new strip, and a repeated point only turns one."""
    index = np.insert(index, offsets(lengths)[1:], -1)
    at = np.arange(max(len(index) - 2, 0))
    odd = (at - np.maximum.accumulate(np.where(index[at] < 0, at + 1, 0))) % 2
    a, b, c = index[at + odd], index[at + 1 - odd], index[at + 2]
    triangles = np.c_[a, b, c][(np.minimum(a, np.minimum(b, c)) >= 0) & (a != b) & (b != c) & (c != a)]
    return triangles.ravel(), np.full(len(triangles), 3)


def _colors(header: str, element: str, columns: dict[str, tuple[np.ndarray, Ints]], index: Ints) -> CornerValues | None:
    for prefix in ("", "diffuse_"):
        if all(prefix + name in columns for name in _RGB):
            rgb = np.stack([columns[prefix + name][0] for name in _RGB], axis=1).astype(float)
            kind = re.search(rf"(?s)element\s+{element}\b.*?property\s+(\w+)\s+{prefix}red", header)
            stored = np.dtype(_TYPES.get(kind[1], kind[1]) if kind else "u1")
            usual = 1.0 if stored.kind == "f" else 65535.0 if stored == np.uint16 else 255.0
            full = next((most for most in (usual, 255.0, 65535.0) if rgb.max(initial=0) <= 1.5 * most), rgb.max())
            return CornerValues(linear_color(rgb / full), index)
    return None


def _looks(path: Path, header: str) -> tuple[Look, ...]:
    """As MeshLab names them."""
    textures = [read_texture(path, name) for name in re.findall(r"(?im)^\s*comment\s+texturefile\s+(.*\S)", header)]
    return tuple(
        Look(Path(texture.name).stem, {"diffuseColor": texture}) if texture else Look("plain", {})
        for texture in textures
    )


def _elements(header: str, is_text: bool) -> list[tuple[str, int, list[_Property]]]:
    def dtype(name: str) -> np.dtype:
        stored = np.dtype(_TYPES.get(name, name)).newbyteorder(">" if "binary_big_endian" in header else "<")
        return np.dtype(float) if is_text else stored

    elements: list[tuple[str, int, list[_Property]]] = []
    for line in header.split("\n"):
        match line.split():
            case ["element", name, count]:
                elements.append((name, int(count), []))
            case ["property", "list", count_type, value_type, name]:
                elements[-1][2].append(_Property(name, dtype(value_type), dtype(count_type)))
            case ["property", value_type, name]:
                elements[-1][2].append(_Property(name, dtype(value_type), None))
    return elements


def _read_element(
    body: bytes, at: int, count: int, properties: list[_Property]
) -> tuple[dict[str, tuple[np.ndarray, Ints]], int]:
    """Each property's values, end to end, with how many each row has; and where the next element starts."""
    if count * sum((p.count_dtype or p.dtype).itemsize for p in properties) > len(body) - at:
        raise truncated(f"it announces {count} items and ends before them")
    starts = np.zeros((count, len(properties)), np.int64)
    lengths = np.ones_like(starts)
    if any(p.count_dtype for p in properties):
        for row in range(count):
            for column, p in enumerate(properties):
                length = 1
                if p.count_dtype:
                    if at + p.count_dtype.itemsize > len(body):
                        raise truncated(f"it ends at item {row} of {count}")
                    length = lengths[row, column] = int(np.frombuffer(body, p.count_dtype, 1, at)[0])
                    at += p.count_dtype.itemsize
                starts[row, column] = at
                at += length * p.dtype.itemsize
    else:
        layout = offsets([p.dtype.itemsize for p in properties])
        starts += at + layout[:-1] + layout[-1] * np.arange(count)[:, None]
        at += count * int(layout[-1])
    if at > len(body) or (lengths < 0).any():
        raise truncated("it ends within its last item")

    raw = np.frombuffer(body, np.uint8)
    columns: dict[str, tuple[np.ndarray, Ints]] = {}
    for column, p in enumerate(properties):
        sizes = lengths[:, column] * p.dtype.itemsize
        columns[p.name] = raw[np.repeat(starts[:, column], sizes) + ranks(sizes)].view(p.dtype), lengths[:, column]
    return columns, at
