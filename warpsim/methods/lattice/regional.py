"""The tables of kernels.lattice.regional, for the bodies whose `elasticity` is `regional`."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, offsets
from warpsim.kernels.core.blocks import Blocks, Columns, RegionBlock
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.lattice import regional as kernels
from warpsim.linalg.choice import block_solver
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.lattice.blended import Blended
from warpsim.methods.lattice.integrals import Pieces
from warpsim.methods.lattice.matrices import FleshMatrices
from warpsim.methods.lattice.skinned import SkinnedLattice
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.solver.stepping import Stepping


class Regional:
    def __init__(
        self, fleshes: list[FleshMatrices], blended: Blended, lattice: SkinnedLattice, solved: Flags, stepping: Stepping
    ) -> None:
        """`solved` marks the coarse functions that no bone holds."""
        self._lattice, self._regions, h, count, tables = lattice, blended.regions, stepping.h, lattice.count, []
        for index, flesh in enumerate(fleshes):
            if alone := flesh.alone:
                blocks, first = alone.pieces, lattice.first[index]
                places = blocks.region + blended.first_region[index], blocks.row + first, blocks.column + first
                values = (
                    blocks.stiffness,
                    blocks.spring,
                    alone.mass / h**2,
                    alone.drag / h,
                    alone.shares[blocks.region, blocks.row],
                )
                tables.append(
                    [column[solved[blocks.row + first]] for column in (*places, *values, blended.strays[index])]
                )
        region, a, b, stiffness, spring, inertia, drag, share, strays = map(np.concatenate, zip(*tables, strict=True))
        copies, first, row = np.unique(region * count + a, return_index=True, return_inverse=True)
        order = np.argsort(row, kind="stable")
        pieces = {"stiffness": stiffness, "spring": spring, "frame": region}
        pieces |= {"frame_stray": strays[:, 0], "own_stray": strays[:, 1]}
        self._blocks = assemble(
            Blocks,
            start=upload(offsets(np.bincount(row)), int),
            column=upload(b[order], int),
            inertia=upload(inertia[order], float),
            drag=upload(drag[order], float),
            first_piece=upload(np.arange(len(row) + 1), int),
            pieces=upload_records(RegionBlock, **{name: field[order] for name, field in pieces.items()}),
            total=wp.zeros(len(row), Columns),
        )
        free, column = solved[b], np.searchsorted(copies, region * count + b)
        matrix = Pieces(row[free], column[free], region[free], stiffness[free], (spring + inertia + drag)[free])
        part, awake = np.zeros(len(copies), np.int64), wp.ones(1, int)
        self._solver = block_solver([matrix.summed(len(copies))], part, awake, stepping.solver.linear)
        shares = sparse.csr_array((share[first], (a[first], np.arange(len(copies)))), (count, len(copies)))
        self._shares, self._region_of = DeviceMatrix(shares).rows, upload(region[first], int)
        self._loads, self._moves = (wp.zeros(len(copies), wp.vec4) for _ in range(2))

    def step(self, characters: wp.array, iterate: Iterate) -> None:
        arguments = [self._region_of, characters, self._regions, self._blocks, self._lattice.functions, iterate]
        launch(kernels.load, len(self._loads), [*arguments, self._loads])
        self._solver.solve(self._loads, self._moves)
        launch(kernels.blend, self._lattice.count, [self._shares, self._region_of, self._regions, self._moves, iterate])

    def accept(self) -> None:
        launch(kernels.accept, self._lattice.count, [self._shares, self._lattice.functions])
