"""Gmsh's physical groups, which may overlap or leave cells out. meshio allows for neither."""

import io
import re
from collections.abc import Callable

import numpy as np

from warpsim.arrays import Ints, distinct_rows


def split_entities(data: bytes) -> tuple[bytes, dict[int, tuple[int, ...]] | None]:
    """A file of version 4.1 without its entities, and the groups of each volume."""
    version = re.search(rb"\$MeshFormat\s+4\.1\s+(\d)\s+(\d)", data[:4096])
    section = re.search(rb"(?s)\$Entities\r?\n(.*?)\$EndEntities\s*", data)
    if not (version and section):
        return data, None
    take = _reader(section[1], binary=version[1] == b"1")
    size, groups = f"u{int(version[2])}", dict[int, tuple[int, ...]]()
    for dimension, count in enumerate(take(size, 4)):
        for _ in range(count):
            (entity,), _ = take("i4", 1), take("f8", 6 if dimension else 3)
            tags = tuple(map(abs, take("i4", take(size, 1)[0])))
            take("i4", take(size, 1)[0] if dimension else 0)
            groups |= {entity: tags} if dimension == 3 else {}
    return data[: section.start()] + data[section.end() :], groups


def _reader(data: bytes, binary: bool) -> Callable[[str, int], list[int]]:
    stream, words = io.BytesIO(data), data.split()[::-1]

    def take(kind: str, count: int) -> list[int]:
        if binary:
            return list(np.frombuffer(stream.read(count * int(kind[1])), kind, count).tolist())
        return [0 if kind == "f8" else int(word) for word in (words.pop() for _ in range(count))]

    return take


def regions_of(
    tets: Ints, tags: Ints, groups: dict[int, tuple[int, ...]] | None
) -> tuple[Ints, Ints, dict[int, tuple[int, ...]]]:
    """The tetrahedra to keep, their regions, and the overlaps of `Asset`.

    `tags` are entities if there are `groups`. Else they are groups, and a tetrahedron is listed once for each.
    """
    kept = np.arange(len(tets))
    if groups is None:
        first, same = distinct_rows(np.sort(tets, axis=1))
        groups, kept, members = {}, np.sort(first), list[set[int]](set() for _ in first)
        for tet, tag in zip(same.tolist(), tags.tolist(), strict=True):
            members[tet].add(tag)
        numbers: dict[tuple[int, ...], int] = {}
        tags = np.array([numbers.setdefault(tuple(sorted(members[cell])), len(numbers)) for cell in same[kept]])
        groups = {number: tags for tags, number in numbers.items()}
    elif not any(groups.values()):
        return kept, tags, {}
    shared = sorted({group for group in groups.values() if len(group) > 1})
    unused = max(max(group, default=0) for group in groups.values()) + 1
    region = {tag: unused + shared.index(tags) if tags in shared else sum(tags) for tag, tags in groups.items()}
    overlaps = {tag: tuple(unused + i for i, tags in enumerate(shared) if tag in tags) for one in shared for tag in one}
    found, index = np.unique(tags, return_inverse=True)
    return kept, np.array([region.get(tag, 0) for tag in found.tolist()])[index], overlaps
