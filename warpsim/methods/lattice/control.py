"""The control lattice: built round the bones or read from a file, then cut apart wherever the object is."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay, KDTree

from warpsim.arrays import Flags, Floats, Ints, distinct_rows
from warpsim.errors import InputError, about
from warpsim.geometry.graphs import components
from warpsim.geometry.segments import distance_to_segments
from warpsim.geometry.volume import tet_volumes
from warpsim.methods.lattice.cells import CellComplex
from warpsim.rigging.anatomy import BoneSegment

# In lattice spacings
LONGEST_BONE_EDGE = 1.2  # a longer one is seldom a Delaunay edge
NEAREST_BONE_POINTS = 0.35  # nearer ones make slivers
CLEAR_OF_BONES = 0.55  # a nearer point would break the bone's edge
CUBE = 2.0 ** (1 / 3)  # the side of a body-centred cube, which has two points


@dataclass(frozen=True)
class Control:
    cells: CellComplex
    bone: Ints  # that each node is on, or -1
    along: Floats  # how far along it, from 0 to 1


def automatic_lattice(
    bones: list[BoneSegment], samples: Floats, spacing: float, inside: Callable[[Floats], Flags]
) -> Control:
    """The Delaunay tetrahedra of points on the bones and of a body-centred grid, with bones split into edges."""
    marks, edges = _bone_points(bones, spacing, inside)
    side, low, high = CUBE * spacing, samples.min(axis=0), samples.max(axis=0)
    counts = np.ceil((high - low) / side + 0.01).astype(int) + 2
    corners = np.argwhere(np.ones(counts + 1)) - counts / 2.0
    grid = 0.5 * (low + high) + side * np.concatenate([corners, corners[(corners < counts / 2.0).all(axis=1)] + 0.5])
    grid += 0.02 * spacing * np.random.default_rng(0).uniform(-1.0, 1.0, grid.shape)  # no five on one sphere
    while True:
        on_bones = np.reshape([_place(bones, mark) for mark in marks], (-1, 3))
        pairs = np.array([edge[:2] for edge in edges] + [(k, k) for k in range(len(marks))], np.int64).reshape(-1, 2)
        clear = (distance_to_segments(grid, *on_bones[pairs.T]) > CLEAR_OF_BONES * spacing).all(axis=1)
        nodes = np.concatenate([on_bones, grid[clear]])
        tets = Delaunay((nodes - low) / spacing).simplices
        cells = CellComplex(
            nodes, np.c_[tets, np.full_like(tets, -1)][np.abs(tet_volumes(nodes, tets)) > 1e-6 * spacing**3]
        )
        present = set(map(tuple, cells.edges().tolist()))
        missing = [e for e in edges if tuple(sorted(e[:2])) not in present]
        missing = [e for e in missing if np.linalg.norm(nodes[e[0]] - nodes[e[1]]) > NEAREST_BONE_POINTS * spacing]
        if not missing:
            bone, along = np.full(len(nodes), -1), np.zeros(len(nodes))
            bone[: len(marks)], along[: len(marks)] = np.reshape(marks, (-1, 2)).T
            return Control(cells, bone, along)
        for edge in missing:
            a, b, index, start, end = edge
            marks.append((index, 0.5 * (start + end)))
            edges.remove(edge)
            edges += [(a, len(marks) - 1, index, start, marks[-1][1]), (len(marks) - 1, b, index, marks[-1][1], end)]


def _place(bones: list[BoneSegment], mark: tuple[int, float]) -> Floats:
    return bones[mark[0]].start + mark[1] * (bones[mark[0]].end - bones[mark[0]].start)


def _bone_points(
    bones: list[BoneSegment], spacing: float, inside: Callable[[Floats], Flags]
) -> tuple[list[tuple[int, float]], list[tuple[int, int, int, float, float]]]:
    """Marks (bone, along) and edges (mark, mark, bone, along, along). A bone that crowds a larger one gets few."""
    marks: list[tuple[int, float]] = []
    edges, places = [], np.zeros((0, 3))
    for index, bone in enumerate(bones):
        pieces = int(np.linalg.norm(bone.end - bone.start) / (LONGEST_BONE_EDGE * spacing)) + 1
        shares, chain = np.linspace(0.0, 1.0, pieces + 1), []
        points = bone.start + shares[:, None] * (bone.end - bone.start)
        for along, point, within in zip(shares, points, inside(points), strict=True):
            distances = np.append(np.linalg.norm(places - point, axis=1), np.inf)
            if distances.min() < 1e-6 * spacing:
                chain.append((int(distances.argmin()), along))
            elif within and distances.min() > NEAREST_BONE_POINTS * spacing:
                chain.append((len(marks), along))
                marks.append((index, along))
                places = np.vstack([places, point])
        edges += [(a, b, index, s, t) for (a, s), (b, t) in pairwise(chain) if a != b and t - s < 1.5 / pieces]
    return marks, edges


def users_lattice(path: Path, scale: Floats, bones: list[BoneSegment], size: float) -> Control:
    from warpsim.assets.cell_meshes import read_control_cells  # meshio is slow to import

    with about(f"lattice.file: {path}"):
        nodes, corners = read_control_cells(path)
        nodes = nodes * scale
        starts, ends = np.array([bone.start for bone in bones]), np.array([bone.end for bone in bones])
        distances = distance_to_segments(nodes, starts, ends)
        bone = np.where(distances.min(axis=1) < 1e-3 * size, distances.argmin(axis=1), -1)
        if bone.max() < 0:
            raise InputError("has no vertex on a bone; put a vertex at each joint, with edges along the bones")
    along = np.linalg.norm(nodes - starts[bone], axis=1) / np.linalg.norm(ends - starts, axis=1).clip(1e-300)[bone]
    return Control(CellComplex(nodes, corners), bone, along.clip(0.0, 1.0))


def cut_apart(control: Control, cell: Ints, samples: Floats, links: Ints) -> tuple[Control, Ints, Ints]:
    """Copy each node once for every separate piece of the object in the cells round it, and drop the empty cells.

    `cell` holds each sample. Returns the new lattice, the old cell of each new one, and each sample's new cell.
    """
    corners = control.cells.corners[cell][:, : control.cells.sizes.max()]
    width = corners.shape[1]
    # Samples linked within one cell go together, and the first stands for them.
    within = cell[links[:, 0]] == cell[links[:, 1]]
    _, first, patch = np.unique(components(len(cell), links[within]), return_index=True, return_inverse=True)
    joints, corners = np.sort(patch[links[~within]], axis=1), corners[first]
    joints = joints[distinct_rows(joints)[0]]
    joint, a, b = np.nonzero(corners[joints[:, 0], :, None] == corners[joints[:, 1], None, :])
    piece = components(corners.size, np.c_[width * joints[joint, 0] + a, width * joints[joint, 1] + b]).reshape(
        -1, width
    )
    piece = np.where(corners >= 0, piece, -1)
    labels, source, node = np.unique(piece, return_index=True, return_inverse=True)
    node, original = node - (labels[0] < 0), corners.ravel()[source][labels >= 0]
    kept, new_cell = distinct_rows(node)
    cells = CellComplex(control.cells.nodes[original], np.c_[node[kept], np.full((len(kept), 8 - width), -1)])

    # Of a bone point's copies, the bone is in the one that the nearest sample uses.
    bone, new_cell = control.bone[original], new_cell[patch]
    on_bone = np.flatnonzero(bone >= 0)
    near = KDTree(samples, balanced_tree=False).query(cells.nodes[on_bone], k=8)[1]
    uses = (cells.corners[new_cell[near]] == on_bone[:, None, None]).any(axis=2)
    uses_any = (np.append(original, -1)[cells.corners[new_cell[near]]] == original[on_bone, None, None]).any(axis=2)
    is_only = np.bincount(original)[original[on_bone]] == 1
    bone[on_bone[~(uses[np.arange(len(uses)), uses_any.argmax(axis=1)] | is_only)]] = -1
    return Control(cells, bone, control.along[original]), cell[first][kept], new_cell
