"""Geomview OFF, with its C, N and ST variants."""

import re
from pathlib import Path

from warpsim.assets.files import data_lines, numbers, read_text, table, truncated, whole
from warpsim.assets.model import Asset, CornerValues, Mesh, linear_color, surface_asset


def read_off(path: Path) -> Asset:
    text = "\n".join(data_lines(read_text(path))).upper()
    header = re.match(r"(?:(ST)?(C)?(N)?OFF)?\s*(\d+)\s+(\d+).*\n", text)
    if not header:
        raise truncated("it has no OFF header with vertex and face counts")
    has_uvs, has_colors, has_normals = (bool(flag) for flag in header.groups()[:3])
    point_count, face_count = int(header[4]), int(header[5])
    lines = text[header.end() :].split("\n")
    width = max(len(lines[0].split()), 3) if has_uvs or has_colors or has_normals else 3
    rows = table(lines, point_count, width, "vertices")

    faces = [line.split() for line in lines[point_count : point_count + face_count]]
    if len(faces) < face_count:
        raise truncated(f"it announces {face_count} faces but holds {len(faces)}")
    counts = whole(numbers([face[0] for face in faces]))
    words = [word for face, count in zip(faces, counts, strict=True) for word in face[1 : 1 + count]]
    corners = whole(numbers(words))

    normals = CornerValues(rows[:, 3:6], corners) if has_normals else None
    uv_sets = {"st": CornerValues(rows[:, -2:], corners)} if has_uvs else {}
    rgb = rows[:, 3 + 3 * has_normals :][:, :3]
    colors = None
    if has_colors and rgb.shape[1] == 3:
        colors = CornerValues(linear_color(rgb / (255.0 if rgb.max() > 1.5 else 1.0)), corners)
    return surface_asset([Mesh(path.stem, rows[:, :3], counts, corners, uv_sets, normals, colors)])
