"""Stanford PLY, text or binary, keeping polygons of mixed sizes."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from warpsim.arrays import Ints, offsets, ranks
from warpsim.assets.files import decode, numbers, read_bytes, stated_encoding, truncated, whole
from warpsim.assets.model import Asset, CornerValues, Mesh, linear_color, surface_asset

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "float32", "double": "float64"}


@dataclass
class _Property:
    name: str
    dtype: np.dtype
    count_dtype: np.dtype | None  # for a list


def read_ply(path: Path) -> Asset:
    data = read_bytes(path)
    if stated_encoding(data):
        data = decode(data).encode()
    end = re.search(rb"(?i)end_header[ \t]*(\r\n|\n|\r)", data)
    if not end:
        raise truncated("it has no 'end_header'")
    header, body = decode(data[: end.start()]).lower(), data[end.end() :]
    is_text = re.search(r"format\s+ascii", header) is not None
    if is_text:
        body = numbers(decode(body).split()).tobytes()  # now binary, with every value a double

    columns: dict[str, dict[str, tuple[np.ndarray, Ints]]] = {}
    at = 0
    for name, count, properties in _elements(header, is_text):
        columns[name], at = _read_element(body, at, count, properties)
    vertex = {name: values for name, (values, _) in columns.get("vertex", {}).items()}
    face = columns.get("face", {})
    polygons = face.get("vertex_indices") or face.get("vertex_index")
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
    colors = per_vertex("red", "green", "blue")
    if colors:
        full = 1.0 if re.search(r"(float|double)\d*\s+red", header) else 255.0
        colors = CornerValues(linear_color(colors.values / full), corners)
    points = np.stack([vertex[axis] for axis in "xyz"], axis=1).astype(float)
    normals = per_vertex("nx", "ny", "nz")
    return surface_asset([Mesh(path.stem, points, counts, corners, {"st": uvs} if uvs else {}, normals, colors)])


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
