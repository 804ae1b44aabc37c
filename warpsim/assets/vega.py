"""Vega FEM .veg files. Element sets become named regions; the materials come from the scene."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from warpsim.assets.files import data_lines, locate, numbers, read_text, truncated
from warpsim.assets.model import Asset
from warpsim.assets.tetgen import read_tables
from warpsim.errors import InputError, about, notice

_DEEPEST_INCLUDE = 8


def read_vega(path: Path) -> Asset:
    sections: dict[tuple[str, str], list[str]] = {}
    current: list[str] = []
    for line in _lines(path, 0):
        if line.startswith("*"):
            keyword, *name = line[1:].split()
            current = sections.setdefault((keyword.upper(), " ".join(name)), [])
        else:
            current.append(line)
    nodes, elements = sections.get(("VERTICES", "")), sections.get(("ELEMENTS", ""))
    if not nodes or not elements:
        raise truncated("it lacks *VERTICES or *ELEMENTS")
    if not elements[0].upper().startswith("TET"):
        raise InputError(f"has {elements[0]} elements; mesh it with tetrahedra")
    points, tets, _ = read_tables(nodes, elements[1:])

    element_ids = numbers([line.replace(",", " ").split()[0] for line in elements[2 : 2 + len(tets)]])
    regions = np.zeros(len(tets), np.int64)
    names: dict[str, int] = {}
    for (keyword, set_name), lines in sections.items():
        if keyword == "SET":
            names[set_name] = len(names) + 1
            regions[np.isin(element_ids, numbers(" ".join(lines).replace(",", " ").split()))] = names[set_name]
    if any(keyword == "MATERIAL" for keyword, _ in sections):
        notice(f"{path}: its *MATERIAL is not used; the scene's material applies")
    return replace(Asset.from_tets(points, tets, regions, path.stem), region_names=names)


def _lines(path: Path, depth: int) -> list[str]:
    if depth > _DEEPEST_INCLUDE:
        raise InputError("*INCLUDE lines form a loop; remove one")
    lines = []
    for line in data_lines(read_text(path)):
        if line.upper().startswith("*INCLUDE"):
            name = line[len("*INCLUDE") :].strip()
            with about(depth == 0 and f"its companion {name}"):
                lines += _lines(locate(path.parent, name), depth + 1)
        else:
            lines.append(line)
    return lines
