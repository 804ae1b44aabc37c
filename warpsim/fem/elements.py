"""The local step on the device."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints, totals
from warpsim.fem.elasticity import Elasticity, RubberPieces
from warpsim.kernels.core.lanes import LANES, from_blocks, in_blocks, padded_count
from warpsim.kernels.core.launches import disjoint_runs, lane_threads, launch
from warpsim.kernels.fem import assembly, hexahedra, material, tetrahedra
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.runtime.state import PADDING, StateArray
from warpsim.runtime.threads import launch_shared

CELL_SECONDS, TETRAHEDRON_SECONDS = 3e-8, 1e-8
# Between these ratios of lambda to mu, Poisson ratios of 0.455 and 0.476, cells gain their `bracing`.
BRACED_BULK, MOST_BRACING = (10.0, 20.0), 8.0


@dataclass(frozen=True)
class ElementTable:
    """Elements of one kind, as their kernels have them."""

    corners: Ints
    model: Floats
    # of tetrahedra that share their volume, by patch
    patch: Ints
    member: Ints
    weight: Floats
    rubber: RubberPieces | None = None
    yields: bool = False

    @property
    def kind(self) -> str:
        """The name of its module in kernels.fem."""
        return "plastic_" * self.yields + ("hexahedra" if self.corners.shape[1] == 8 else "tetrahedra")

    def yielding_at(self, limits: Floats) -> "ElementTable":
        """`limits` are each element's, as in kernels.fem.plasticity."""
        return replace(self, model=np.c_[self.model, limits].astype(np.float32), yields=True)

    @property
    def _is_stiffness(self) -> Flags:
        """The columns of the model that are in proportion to Young's modulus."""
        columns = np.arange(self.model.shape[1])
        return (columns < material.COEFFICIENTS) | ((self.corners.shape[1] == 8) & (columns >= hexahedra.FLOOR))

    def _patch_means(self, values: Floats) -> Floats:
        """For each member, the mean of the members' values over its patch, by their weights."""
        return (totals(self.patch, self.weight * values) / totals(self.patch, self.weight))[self.patch]

    def restiffened(self, stiffness: float | Floats, relaxation: float) -> "ElementTable":
        """With its moduli times one factor or each element's, and its viscosity over its stiffness times another."""
        each = np.broadcast_to(stiffness, len(self.model))
        factors = np.where(self._is_stiffness, each[:, None].astype(np.float32), np.float32(1.0))
        factors[:, material.VISCOUS : material.COEFFICIENTS] *= relaxation
        if self.corners.shape[1] == 8:
            factors[:, hexahedra.RATE] = relaxation
        # A member's weight is its share of the bulk stiffness, over the square root of its patch's.
        weight = self.weight * each[self.member] / np.sqrt(self._patch_means(each[self.member]))
        return replace(self, model=self.model * factors, weight=weight)

    def parameters(self) -> dict[str, Floats]:
        laws = np.c_[self.rubber.laws, self.rubber.bulk] if self.rubber else np.zeros((0, 9))
        return {"model": self.model, "patches": self.weight, "rubber": laws}

    def stiffness_slopes(self, cotangents: dict[str, Floats]) -> Floats:
        """From the cotangents of its `parameters`, those of the logarithm of each element's stiffness."""
        of_weights = cotangents["patches"]
        through_patches = self.weight * (of_weights - 0.5 * self._patch_means(of_weights))
        return (cotangents["model"] * self.model) @ self._is_stiffness + totals(
            self.member, through_patches, len(self.model)
        )

    @staticmethod
    def of(elasticity: Elasticity, coefficients: Floats, rate: Floats) -> "ElementTable":
        """`coefficients` are those of kernels.fem.material, and `rate` is the relaxation time over the step."""
        columns = [coefficients, elasticity.gradients[:, 1:]]
        if (stiffness := elasticity.hourglass) is not None:
            blocks = stiffness.reshape(-1, 4, 3, 4, 3).transpose(0, 1, 3, 2, 4)
            diagonal, (later, earlier) = blocks[:, range(4), range(4)], np.tril_indices(4, -1)
            symmetric = diagonal[:, :, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
            bracing = np.interp(elasticity.lam / elasticity.mu, BRACED_BULK, [0.0, MOST_BRACING])
            columns += [rate, bracing, _floor(stiffness, diagonal), symmetric, blocks[:, later, earlier]]
        model = np.concatenate(
            [column.reshape(len(column), int(np.prod(column.shape[1:]))) for column in columns], axis=1
        )
        patches = elasticity.swelling.tocoo()
        return ElementTable(elasticity.corners, model.astype(np.float32), patches.row, patches.col, patches.data)


def _floor(stiffness: Floats, diagonal: Floats) -> Floats:
    """For each hourglass mode, a stiffness in every direction, such that `stiffness` less all of them is still
    positive.
    """
    least = np.linalg.eigvalsh(diagonal)[:, :, 0].clip(1e-300)
    root = np.repeat(np.sqrt(least), 3, axis=1)
    return least * np.linalg.eigvalsh(stiffness / root[:, None] / root[:, :, None])[:, :1].clip(0.0)


class Elements:
    """`tables` are of one kind, each with the number of its first node; `part` is each node's."""

    def __init__(self, tables: list[tuple[ElementTable, int]], part: Ints, awake: wp.array) -> None:
        corners = np.concatenate([table.corners + first for table, first in tables])
        self.kind, self.is_cells, self.yields = tables[0][0].kind, corners.shape[1] == 8, tables[0][0].yields
        self._kernels = kernels = import_module(f"warpsim.kernels.fem.{self.kind}")
        self.tables = [table for table, _ in tables]
        self._count, self._awake, self.everywhere = len(corners), awake, wp.ones_like(awake)
        self._part = part[corners[:, 0]]
        self.part = upload(self._part, int)  # of each element
        self._threads, capacity = lane_threads(self._count), padded_count(self._count)
        self.corners = upload(corners, hexahedra.Corners if self.is_cells else wp.vec4i)
        parts = np.pad(self._part, (0, capacity - self._count), mode="edge").reshape(-1, LANES)
        self.blocks = assemble(
            assembly.ElementBlocks,
            model=upload(in_blocks(np.concatenate([table.model for table, _ in tables])), float),
            strain=wp.zeros(capacity * kernels.STRAIN_ROWS, float),
            work=wp.zeros(capacity * assembly.work_rows(corners.shape[1]), float),
            parts=upload(np.c_[parts.min(axis=1), parts.max(axis=1) + 1], wp.vec2i),
            count=self._count,
        )
        runs, self.seconds = disjoint_runs(corners), CELL_SECONDS if self.is_cells else TETRAHEDRON_SECONDS
        self._runs, self._run_lengths = upload(runs, int), np.diff(runs)
        self.strain = self.blocks.strain
        self.patches, self.rubber = _upload_patches(tables), None
        if rubbers := [(table.rubber, first) for table, first in tables if table.rubber]:
            from warpsim.fem.rubber import RubberForces  # late, since defining kernels takes time

            self.rubber = RubberForces(rubbers, part)

    def set_tables(self, tables: list[ElementTable]) -> None:
        """Write other stiffnesses of the same elements in place."""
        self.blocks.model.assign(in_blocks(np.concatenate([table.model for table in tables])))
        if len(members := self.patches[1].numpy()):
            members["weight"] = np.concatenate([table.weight for table in tables])
            self.patches[1].assign(members)

    def add_gradient(
        self, position: wp.array, gradient: wp.array, viscous: bool = True, everywhere: bool = False
    ) -> None:
        """Add the elements' gradient, for the parts that are awake or else `everywhere`. The fourth components gain the
        energy.
        """
        awake = self.everywhere if everywhere else self._awake
        self.launch_on_blocks(self._kernels.evaluate, position, awake, float(viscous), self.blocks)
        self.launch_on_runs(self._kernels.scatter, awake, self.blocks, gradient)
        self.add_patches(position, gradient)
        if self.rubber:
            self.rubber.add_gradient(position, awake, gradient)

    def on_other_corners(self, corners: Ints) -> Callable[[wp.array, wp.array, wp.array], None]:
        """`add_gradient` without patches and rubber, were these the corners. It takes `awake` after the positions."""
        other = upload(corners, self.corners.dtype)

        def add_gradient(position: wp.array, awake: wp.array, gradient: wp.array) -> None:
            self.launch_on_blocks(self._kernels.evaluate, position, awake, 1.0, self.blocks, corners=other)
            self.launch_on_runs(self._kernels.scatter, awake, self.blocks, gradient, corners=other)

        return add_gradient

    def launch_on_blocks(self, kernel: wp.Kernel, *arguments: object, corners: wp.array | None = None) -> None:
        launch_shared(kernel, self._threads, [corners or self.corners, *arguments], LANES * self.seconds)

    def launch_on_runs(self, kernel: wp.Kernel, *arguments: object, corners: wp.array | None = None) -> None:
        """Launch over runs of elements that share no node, so that no two CPU threads add to the same one."""
        seconds = self._run_lengths * self.seconds / 3
        launch_shared(kernel, len(self._run_lengths), [self._runs, corners or self.corners, *arguments], seconds)

    def add_patches(self, position: wp.array, gradient: wp.array, with_energy: bool = True) -> None:
        arguments = [*self.patches, position, float(with_energy), gradient]
        launch(tetrahedra.add_patches, len(self.patches[0]) - 1, arguments)

    def flow(self, position: wp.array, awake: wp.array | None = None) -> None:
        """Let elements that are strained past their limit yield, in all parts or in those that are `awake`."""
        if self.yields:
            awake = self.everywhere if awake is None else awake
            self.launch_on_blocks(self._kernels.flow, position, self.part, awake, self.blocks)

    def plastic_strain(self, table: int) -> Floats:
        """One table's rows of P - I, and for cells then those of B; see kernels.fem.plastic_hexahedra."""
        rows = from_blocks(self.strain.numpy(), self._kernels.STRAIN_ROWS)[:, self._kernels.INVERSE :]
        first = sum(len(earlier.corners) for earlier in self.tables[:table])
        return np.array(rows[first:][: len(self.tables[table].corners)], float)

    def remember_strain(self, position: wp.array, carryover: float) -> None:
        arguments = [self.corners, position, carryover, self.blocks]
        launch_shared(self._kernels.remember, self._threads, arguments, LANES * self.seconds / 2)

    def strain_state(self) -> StateArray:
        """The strain that viscosity and plasticity remember, which is stored as [block][row][lane]."""
        rows, capacity = self._kernels.STRAIN_ROWS, padded_count(self._count)
        part = np.pad(self._part, (0, capacity - self._count), constant_values=PADDING).astype(np.int32)
        owner = np.repeat(part.reshape(-1, 1, LANES), rows, axis=1)
        return StateArray(self.strain, owner.ravel(), np.arange(capacity * rows).reshape(-1, LANES, rows).mT.ravel())


def _upload_patches(tables: list[tuple[ElementTable, int]]) -> tuple[wp.array, wp.array]:
    sizes = np.concatenate([np.bincount(table.patch) for table, _ in tables])
    gradients = np.concatenate([table.model[table.member, material.COEFFICIENTS :][:, :9] for table, _ in tables])
    members = upload_records(
        tetrahedra.PatchMember,
        corners=np.concatenate([table.corners[table.member, :4] + first for table, first in tables]),
        weight=np.concatenate([table.weight for table, _ in tables]),
        inverse_size=np.linalg.det(gradients.reshape(-1, 3, 3).astype(float)),
    )
    return upload(np.r_[0, np.cumsum(sizes)], int), members
