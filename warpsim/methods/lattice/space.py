"""The functions that a lattice can deform by, and the fine tetrahedra over which they are integrated
(Capell et al., Eq. 3 and 4)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, offsets, totals
from warpsim.errors import InputError
from warpsim.geometry.locating import locate
from warpsim.geometry.samples import Samples
from warpsim.geometry.solid import Solid
from warpsim.geometry.volume import OUTSIDE, Embedding, barycentric, tet_volumes
from warpsim.methods.lattice.cells import CellComplex
from warpsim.methods.lattice.control import Control, cut_apart

LEAST_FILL = 0.02  # where the surface passes, so that it does not flap
EMPTY_FILL = 1e-3  # outside the object, which only keeps the functions independent


@dataclass(frozen=True)
class Space:
    """The hierarchical basis: a function at each lattice vertex, then at each node that a subdivision adds."""

    control: Control
    levels: list[CellComplex]  # the lattice and its subdivisions; each keeps the nodes of the one before, first
    averagings: list[sparse.csr_array]
    tets: Ints  # over the last level's nodes
    volume: Floats  # of material in each
    occupied: Flags
    samples: Embedding  # of the surface's samples
    basis: sparse.csr_array  # the functions' values at the last level's nodes
    node: Ints  # of each function

    @property
    def nodes(self) -> Floats:
        return self.levels[-1].nodes

    @property
    def coarse(self) -> int:
        return len(self.levels[0].nodes)

    def values_at(self, points: Embedding) -> sparse.csr_array:
        return sparse.csr_array(points.matrix(len(self.nodes)) @ self.basis)


def build_space(control: Control, samples: Samples, solid: Solid, depth: int) -> Space:
    """`depth` levels of finer functions; the lattice is subdivided at least once, for integration."""
    subdivisions, surface = max(depth, 1), slice(samples.on_surface)
    control = _near(control, samples.points)
    points, links = _with_middles(control.cells, samples, solid)
    finest = _subdivide(control.cells, subdivisions)[0][-1]
    tets, first = finest.tetrahedra(), _first_tets(control.cells, subdivisions)
    tet = locate(points, finest.nodes, tets)
    weights = barycentric(points[surface], finest.nodes[tets[tet[surface]]])
    if weights.min() < -OUTSIDE:
        stray = ", ".join(f"{x:.4g}" for x in points[weights.min(axis=1).argmin()])
        raise InputError(f"the lattice does not hold the mesh at [{stray}]; make it enclose the whole surface")
    cell = np.searchsorted(first, tet, "right") - 1
    control, source, new_cell = cut_apart(control, cell, points, links)

    levels, averagings = _subdivide(control.cells, subdivisions)
    nodes, tets, new_first = levels[-1].nodes, levels[-1].tetrahedra(), _first_tets(control.cells, subdivisions)
    tet += new_first[new_cell] - first[cell]
    embedding = Embedding(tets[tet[surface]], weights)
    sizes = tet_volumes(nodes, tets)
    tets[sizes < 0] = tets[sizes < 0][:, [0, 1, 3, 2]]
    sizes, middles = np.abs(sizes), nodes[tets].mean(axis=1)

    # Material in a cell with several copies belongs to the copy of the nearest sample.
    inside = solid.contains(middles) & (samples.volume[surface.stop :].sum() > 0)
    owner = np.repeat(np.arange(len(source)), np.diff(new_first))
    shared = np.flatnonzero(inside & (np.bincount(source)[source] > 1)[owner])
    apart = 10.0 * np.ptp(nodes)  # a fourth coordinate keeps the search within one cell
    nearest = KDTree(np.c_[points, apart * cell], balanced_tree=False).query(
        np.c_[middles[shared], apart * source[owner[shared]]]
    )[1]
    inside[shared] = new_cell[nearest] == owner[shared]
    hexahedron = np.arange(len(tets)) // 6
    material = totals(hexahedron, sizes * inside) + totals(tet[surface] // 6, samples.volume[surface], len(tets) // 6)
    occupied = (material > 0) | (np.bincount(tet[surface] // 6, minlength=len(material)) > 0)
    fill = np.maximum(material / totals(hexahedron, sizes), np.where(occupied, LEAST_FILL, EMPTY_FILL))
    basis, node = _hierarchy(control, averagings, depth, tets[occupied[hexahedron]])
    return Space(
        control, levels, averagings, tets, sizes * fill[hexahedron], occupied[hexahedron], embedding, basis, node
    )


def _near(control: Control, points: Floats) -> Control:
    """The control lattice without the cells that are plainly empty."""
    cells = control.cells
    corners = cells.nodes[np.where(cells.corners < 0, cells.corners[:, :1], cells.corners)]
    middles = 0.5 * (corners.min(axis=1) + corners.max(axis=1))
    reach = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    near = KDTree(points, balanced_tree=False).query(middles)[0] <= reach
    if not near.any():
        raise InputError("the lattice is nowhere near the mesh; give it in the mesh's own space")
    return Control(CellComplex(cells.nodes, cells.corners[near]), control.bone, control.along)


def _with_middles(cells: CellComplex, samples: Samples, solid: Solid) -> tuple[Floats, Ints]:
    """A small cell deep inside may hold no sample."""
    middles = (cells.nodes[cells.corners] * (cells.corners >= 0)[..., None]).sum(axis=1) / cells.sizes[:, None]
    middles = middles[solid.contains(middles)]
    nearest = KDTree(samples.points, balanced_tree=False).query(middles, k=4)[1]
    links = np.c_[np.repeat(len(samples.points) + np.arange(len(middles)), 4), np.ravel(nearest)]
    points = np.concatenate([samples.points, middles])
    return points, np.concatenate([samples.links, links[solid.joins(points[links[:, 0]], points[links[:, 1]])]])


def _subdivide(cells: CellComplex, times: int) -> tuple[list[CellComplex], list[sparse.csr_array]]:
    levels, averagings = [cells], []
    for _ in range(times):
        finer, averaging = levels[-1].subdivided()
        levels.append(finer)
        averagings.append(averaging)
    return levels, averagings


def _first_tets(cells: CellComplex, subdivisions: int) -> Ints:
    return offsets(6 * cells.sizes * 8 ** (subdivisions - 1))


def _hierarchy(
    control: Control, averagings: list[sparse.csr_array], depth: int, occupied_tets: Ints
) -> tuple[sparse.csr_array, Ints]:
    """A finer function is left out if it is zero in the object, or not zero on a bone."""
    coarse = len(control.bone)
    basis = sparse.eye_array(coarse, format="csr")
    for level, averaging in enumerate(averagings):
        new = sparse.eye_array(averaging.shape[0], format="csr")[:, averaging.shape[1] :]
        basis = sparse.csr_array(sparse.hstack([averaging @ basis, *([new] if level < depth else [])]))
    count = basis.shape[1]
    in_object = basis[np.unique(occupied_tets)].sum(axis=0) > 0
    ancestors = basis[:count][:, :coarse]
    on_bone = (ancestors @ (control.bone < 0) == 0) & (np.diff(ancestors.indptr) <= 2)
    node = np.flatnonzero((np.arange(count) < coarse) | (in_object & ~on_bone))
    return sparse.csr_array(basis[:, node]), node
