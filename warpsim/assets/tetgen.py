"""TetGen's pair of .node and .ele files; either may be named."""

from pathlib import Path

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.assets.files import data_lines, locate, read_text, table, whole
from warpsim.assets.model import Asset
from warpsim.errors import InputError, about


def read_tetgen(path: Path) -> Asset:
    def lines(suffix: str) -> list[str]:
        file = locate(path.parent, path.with_suffix(suffix).name)
        with about(file != path and f"its companion {file.name}"):
            return data_lines(read_text(file))

    points, tets, attributes = read_tables(lines(".node"), lines(".ele"))
    return Asset.from_tets(points, tets, attributes, path.stem)


def read_tables(node_lines: list[str], element_lines: list[str]) -> tuple[Floats, Ints, Ints | None]:
    """Points, corner indices and the first attribute, from numbered rows under a header. Any numbering will do."""
    nodes = table(node_lines[1:], int(table(node_lines, 1, 1, "header")[0, 0]), 4, "nodes")
    count, width = whole(table(element_lines, 1, 2, "header")[0]).tolist()
    if width not in (4, 10):
        raise InputError(f"has elements of {width} nodes; mesh it with tetrahedra")
    has_attribute = int([*element_lines[0].split(), "0"][2]) > 0
    rows = table(element_lines[1:], count, 1 + width + has_attribute, "tetrahedra")
    ids, named = whole(nodes[:, 0]), whole(rows[:, 1:5])
    unknown = named[~np.isin(named, ids)]
    if len(unknown):
        raise InputError(
            f"index out of range: a tetrahedron names node {unknown[0]}, which is not listed; mesh it again"
        )
    order = np.argsort(ids, kind="stable")
    tets = order[np.searchsorted(ids, named, sorter=order)]
    return nodes[:, 1:], tets, whole(np.rint(rows[:, -1])) if has_attribute else None
