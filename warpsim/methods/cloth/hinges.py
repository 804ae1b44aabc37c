"""The tables of kernels.cloth.bending, and its launches."""

from dataclasses import dataclass

import numpy as np
import warp as wp
from scipy import sparse
from scipy.sparse.linalg import cg, eigsh

from warpsim.arrays import Floats, Ints, offsets, ranks, unit
from warpsim.geometry.remeshing import hinges_of
from warpsim.kernels.cloth import bending
from warpsim.kernels.core.lanes import LANES, in_blocks, padded_count
from warpsim.kernels.core.launches import lane_threads, launch, strided_threads
from warpsim.methods.cloth.sheet import Sheet
from warpsim.runtime.device import assemble, upload, upload_records, zeros
from warpsim.runtime.threads import launch_shared

INVERSE_ERROR, WIDEST = 0.04, 25.0  # of C's inverse at its worst, and the condition number that is allowed for
CRUSHED = 0.5  # of a face's area
HINGE = 2e-8  # s, to measure one


@dataclass(frozen=True)
class Hinges:
    """The hinges of one sheet. A face whose corners are all held is rigid."""

    nodes: Ints  # as in kernels.cloth.bending.Hinge
    part: Ints
    rest: Floats  # the cosine and the sine of each angle
    scale: Floats  # from an angle to a
    areas: Floats  # twice those of its two faces
    slopes: Floats  # of its angle, as each node moves along the normal
    compliance: sparse.csr_array  # C, whose diagonal is 1
    viscosity: float  # its viscous spring, over the elastic one

    @staticmethod
    def of(sheet: Sheet, viscosity: float, spread: float = np.inf) -> "Hinges":
        """A hinge is softened if its own squared frequency is over `spread` times the median, as a sliver's is."""
        pairs, nodes = hinges_of(sheet.triangles)
        soft = sheet.free[sheet.triangles].sum(axis=1) > 0
        pairs, nodes = (rows[soft[pairs // 3].any(axis=1)] for rows in (pairs, nodes))
        x = sheet.nodes[sheet.triangles]
        sides = unit(np.roll(x, -1, axis=1) - x)
        # A moment tensor's inner product, in terms of its parts about the three edges, is the inverse of (t . t)^2.
        blocks = np.linalg.inv(np.square(sides @ sides.mT) + 1e-9 * np.eye(3))
        blocks *= (sheet.areas * soft / (sheet.fabric.bend * sheet.bend_factors * (1.0 + viscosity)))[:, None, None]
        alike = sheet.triangles.ravel()[pairs[:, 1]] != nodes[:, 0]
        signs = np.c_[np.ones(len(pairs)), np.where(alike, 1.0, -1.0)].ravel()
        edges = sparse.csr_array((signs, pairs.ravel(), 2 * np.arange(len(pairs) + 1)), (len(pairs), 3 * len(x)))
        compliance = edges @ sparse.bsr_array((blocks, np.arange(len(x)), np.arange(len(x) + 1))) @ edges.T

        edge, left, right = (sheet.nodes[nodes[:, k]] - sheet.nodes[nodes[:, 0]] for k in (1, 2, 3))
        length, normals = np.linalg.norm(edge, axis=1), (np.cross(edge, left), np.cross(right, edge))
        areas, rest = np.linalg.norm(normals, axis=2).T, dihedrals(sheet.nodes, nodes)
        far = length[:, None] / areas
        end = -(far * np.einsum("hd,khd->hk", edge, np.array([left, right]))).sum(axis=1) / length**2
        slopes = np.c_[-end - far.sum(axis=1), end, far]
        if np.isfinite(spread) and len(nodes):
            squared = length**2 / compliance.diagonal() * (slopes**2 / sheet.mass[nodes]).sum(axis=1)
            squared /= sheet.bend_factors[pairs // 3].min(axis=1)  # what is painted stiff is meant to be
            in_series = compliance.diagonal() * np.maximum(squared / (spread * np.median(squared)) - 1.0, 0.0)
            compliance = compliance + sparse.diags_array(in_series)
        scaling = sparse.diags_array(compliance.diagonal() ** -0.5)
        return Hinges(
            nodes,
            sheet.part[nodes[:, 0]],
            np.c_[np.cos(rest), np.sin(rest)],
            length * scaling.diagonal(),
            areas,
            slopes,
            sparse.csr_array(scaling @ compliance @ scaling),
            viscosity,
        )

    @property
    def viscous_share(self) -> float:
        return self.viscosity / (1.0 + self.viscosity)

    def folds_by_lifts(self, count: int) -> sparse.csr_array:
        """Each one's a, per move of each of `count` nodes along the normal."""
        return weighted_rows(self.nodes, self.slopes, self.scale**2, count)

    def energy(self, nodes: Floats, sharpest: float, creases: Floats | None) -> float:
        """`creases` take the place of `rest`."""
        if not len(self.nodes):
            return 0.0
        turns = np.exp(1j * dihedrals(nodes, self.nodes)) / ((self.rest if creases is None else creases) @ [1.0, 1j])
        t, scale = np.tan(0.25 * np.angle(turns)), self.scale / np.sqrt(1.0 + self.viscosity)
        load, within = 4.0 * scale * t * (1.0 - t**2), t.clip(-sharpest, sharpest)
        sharp = within**4 * (within**2 + (t - within) * (6.0 * within + 15.0 * (t - within)))
        return float(0.5 * load @ cg(self.compliance, load, maxiter=50)[0] + bending.SHARP * scale**2 @ sharp)


def dihedrals(points: Floats, hinges: Ints) -> Floats:
    edge, left, right = (points[hinges[:, k]] - points[hinges[:, 0]] for k in (1, 2, 3))
    first, second = np.cross(edge, left), np.cross(right, edge)
    return np.arctan2((np.cross(first, second) * unit(edge)).sum(axis=1), (first * second).sum(axis=1))


def weighted_rows(nodes: Ints, weights: Floats, stiffness: Floats, count: int) -> sparse.csr_array:
    """R, such that R^T R is the Hessian of sum stiffness/2 (weights . x)^2."""
    first = nodes.shape[1] * np.arange(len(nodes) + 1)
    values = (np.sqrt(stiffness)[:, None] * weights).ravel()
    return sparse.csr_array((values, nodes.ravel(), first), (len(nodes), count))


def _chebyshev(matrices: list[sparse.csr_array]) -> list[tuple[float, float, float, float]]:
    """The weights of `bending.refine`. Its first step reads the load in place of a guess, and so takes two."""
    ends = [
        eigsh(matrix, 2, which="BE", tol=1e-2, v0=np.cos(np.arange(matrix.shape[0])))[0]
        if matrix.shape[0] > 50
        else np.linalg.eigvalsh(matrix.toarray())
        for matrix in matrices
    ]
    highest = 1.05 * max([1.0, *np.concatenate(ends)])
    lowest = max(min([0.9, *np.concatenate(ends)]), highest / WIDEST)
    middle, spread = 0.5 * (highest + lowest), (highest - lowest) / (highest + lowest)
    steps, omega = list[tuple[float, float, float, float]](), 2.0
    for step in range(max(int(np.ceil(np.arccosh(1.0 / INVERSE_ERROR) / np.arccosh(1.0 / spread))) - 1, 1)):
        omega = 1.0 / (1.0 - 0.25 * spread**2 * omega)
        now, before = 1.0 / middle if step == 0 else 1.0, (0.0, 1.0 / middle, 1.0)[min(step, 2)]
        steps.append(
            (omega / middle, -now * omega / middle, now * omega * (1.0 - 1.0 / middle), before * (1.0 - omega))
        )
    return steps


class DeviceHinges:
    def __init__(self, tables: list[Hinges], first_node: Ints, first_part: Ints, sharpest: float) -> None:
        hinges = upload_records(
            bending.Hinge,
            nodes=np.concatenate([table.nodes + first for table, first in zip(tables, first_node, strict=False)]),
            part=np.concatenate([table.part + first for table, first in zip(tables, first_part, strict=False)]),
        )
        model = [
            np.c_[
                table.rest,
                table.scale,
                CRUSHED * table.areas,
                np.full(len(table.scale), table.viscous_share),
            ]
            for table in tables
        ]
        count, self.first = len(hinges), offsets([len(table.scale) for table in tables])
        self.folds = assemble(
            bending.Folds,
            sharpest=sharpest,
            hinges=hinges,
            model=upload(in_blocks(np.concatenate(model)), float),
            work=wp.zeros(padded_count(count) * bending.WORK_ROWS, float),
            **zeros(count, float, "before", "load"),
        )
        beside = sparse.coo_array(sparse.csr_array(sparse.block_diag([table.compliance for table in tables])))
        row, column, value = (column[beside.row != beside.col] for column in (beside.row, beside.col, beside.data))
        columns, values = np.tile(np.arange(count)[:, None], 4), np.zeros((count, 4))
        slots = row, ranks(np.bincount(row, minlength=count))
        columns[slots], values[slots] = column, value
        self._rows = upload_records(bending.Coupled, hinges=columns, values=values)
        self._steps = _chebyshev(list({id(table): table.compliance for table in tables}.values()))
        self._moments = [wp.zeros(count, float) for _ in range(3)]

    def remember(self, start: wp.array) -> None:
        launch(bending.remember, lane_threads(len(self._rows)), [start, self.folds])

    def measure(self, awake: wp.array, start: wp.array, delta: wp.array) -> None:
        launch_shared(bending.measure, lane_threads(len(self._rows)), [awake, start, delta, self.folds], LANES * HINGE)

    def moments_of(self, loads: wp.array) -> wp.array:
        """C^-1 loads, in an array that the next call overwrites."""
        threads = strided_threads(len(self._rows))
        now = before = loads
        for step, weights in enumerate(self._steps):
            after = self._moments[step % 3]
            launch(bending.refine, threads, [threads, self._rows, wp.vec4(*weights), loads, now, before, after])
            now, before = after, now
        return now

    def add_gradient(self, awake: wp.array, gradient: wp.array) -> None:
        """Once they are measured."""
        threads, moments = strided_threads(len(self._rows)), self.moments_of(self.folds.load)
        launch(bending.add_gradient, threads, [threads, awake, self.folds, moments, gradient])
