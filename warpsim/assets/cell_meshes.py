"""Gmsh, MEDIT and VTK files, through meshio."""

import contextlib
import io
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.assets import check_file
from warpsim.assets.files import decode, read_bytes, stated_encoding, truncated
from warpsim.assets.gmsh_groups import regions_of, split_entities
from warpsim.assets.model import Asset, Mesh, check_indices, check_points, surface_asset
from warpsim.errors import InputError
from warpsim.runtime.limits import MOST_ELEMENTS, MOST_VERTICES, check_count

# `meshio.read` exits the process on a bad file, so call the format's own reader.
_FORMATS = {".msh": "gmsh", ".mesh": "medit", ".meshb": "medit", ".vtk": "vtk", ".vtu": "vtu"}
_REGION_KEYS = ("gmsh:physical", "gmsh:geometrical", "medit:ref")
_REGION_PATTERN = re.compile(r"region|material|label|domain|entity|attribute|tag|ref|part", re.IGNORECASE)
# meshio allocates whatever a header announces. Gmsh 4 gives the number of blocks first.
_HEADERS = (
    (rb'(?:\nPOINTS\s+|Vertices\s+|NumberOfPoints="|\$Nodes\s+(?:\d+ +(?=\d))?)(\d{8,99})', MOST_VERTICES, "vertices"),
    (
        rb'(?:\nCELLS\s+|(?:Tetrahedra|Triangles)\s+|NumberOfCells="|\$Elements\s+(?:\d+ +(?=\d))?)(\d{8,99})',
        MOST_ELEMENTS,
        "cells",
    ),
)


def read_cells(path: Path) -> Asset:
    mesh, groups = _parse(path)
    others = {block.type for block in mesh.cells if block.dim == 3 and not block.type.startswith("tetra")}
    if others:
        raise InputError(f"has {', '.join(sorted(others))} cells; mesh it with tetrahedra only")
    blocks = [index for index, block in enumerate(mesh.cells) if block.type.startswith("tetra") and len(block)]
    if not blocks:
        faces = [block.data for block in mesh.cells if block.type in ("triangle", "quad", "polygon")]
        counts = np.array([len(face) for block in faces for face in block], np.int64)
        corners = np.array([index for block in faces for index in block.ravel()], np.int64)
        return surface_asset([Mesh(path.stem, mesh.points.astype(float), counts, corners)])
    tets = np.concatenate([mesh.cells[index].data[:, :4] for index in blocks])
    names = {name: int(tag[0]) for name, tag in mesh.field_data.items() if np.shape(tag) == (2,) and tag[1] == 3}
    regions, overlaps = _regions(mesh, blocks), dict[int, tuple[int, ...]]()
    if path.suffix.lower() == ".msh" and regions is not None:
        kept, regions, overlaps = regions_of(tets, regions, groups)
        tets = tets[kept]
    return replace(Asset.from_tets(mesh.points, tets, regions, path.stem), region_names=names, overlaps=overlaps)


def read_control_cells(path: Path) -> tuple[Floats, Ints]:
    """Points, and the corners of tetrahedra, prisms and hexahedra in rows of eight, filled up with -1."""
    check_file(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"is no format of cells that is read; convert it to {', '.join(_FORMATS)}")
    mesh, _ = _parse(path)
    blocks = [block for block in mesh.cells if block.dim == 3]
    if not blocks or any(block.type not in ("tetra", "wedge", "hexahedron") for block in blocks):
        raise InputError("should hold linear tetrahedra, prisms and hexahedra, and no other solids; mesh it again")
    check_points(mesh.points)
    for block in blocks:
        check_indices(block.data, len(mesh.points), "a cell", "point")
    rows = [np.c_[block.data.astype(np.int64), np.full((len(block), 8 - block.data.shape[1]), -1)] for block in blocks]
    return mesh.points.astype(float), np.concatenate(rows)


def _parse(path: Path) -> tuple[Any, dict[int, tuple[int, ...]] | None]:
    """meshio's mesh, and the groups of Gmsh's volumes."""
    data, suffix = read_bytes(path), path.suffix.lower()
    is_text = suffix != ".meshb" and not re.search(
        rb'(?i)\nbinary|MeshFormat\s+\S+\s+1|encoding="raw"', data[: 1 << 20]
    )
    if stated_encoding(data) or is_text:
        data = re.sub(r"^(<\?xml[^>]*?) encoding=\S+?(?=[ ?])", r"\1", decode(data).lstrip()).encode()
    if suffix == ".msh" and b"$EndElements" not in data:
        raise truncated("it has no $EndElements")
    for pattern, limit, things in _HEADERS:
        for match in re.finditer(pattern, data):
            check_count(int(match[1]), limit, f"{things} by its header")
    data, groups = split_entities(data) if suffix == ".msh" else (data, None)
    quiet = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(quiet),
        contextlib.redirect_stderr(quiet),
        warnings.catch_warnings(action="ignore"),
    ):
        clean = Path(folder) / f"mesh{suffix}"
        clean.write_bytes(data)
        try:
            return getattr(meshio, _FORMATS[suffix]).read(str(clean)), groups
        except Exception as error:  # meshio raises anything, down to bare assertions
            raise truncated(" ".join(str(error).split())[:120] or "it does not parse") from None


def _regions(mesh: Any, blocks: list[int]) -> Ints | None:
    keys = [key for key in _REGION_KEYS if key in mesh.cell_data] + list(filter(_REGION_PATTERN.search, mesh.cell_data))
    for key in keys:
        values = np.concatenate([mesh.cell_data[key][index] for index in blocks]).squeeze()
        if values.ndim == 1 and values.any() and (values == np.rint(values)).all():
            return values.astype(np.int64)
    return None
