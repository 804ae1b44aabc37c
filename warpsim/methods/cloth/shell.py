"""The tables of kernels.cloth.membrane and kernels.cloth.bending, and their launches."""

from dataclasses import dataclass

import numpy as np
import warp as wp
from scipy import sparse
from scipy.sparse.linalg import eigsh

from warpsim.arrays import Floats, Ints, ranks, unit
from warpsim.device import assemble, upload, upload_records, zeros
from warpsim.geometry.remeshing import hinges_of
from warpsim.kernels.cloth import bending, membrane
from warpsim.kernels.core.lanes import LANES, in_blocks, padded_count
from warpsim.kernels.core.launches import lane_threads, launch, strided_threads
from warpsim.methods.cloth.sheet import Sheet
from warpsim.threads import launch_shared

RELAXATION = 2e-3  # s, of the yarns: it stills their ringing, and slows no fold
# Past the limit it is as stiff as a step can afford: at least so many times its yarns, or so that a wave crosses so
# many edges in a step.
STOP, STOP_REACH = 10.0, 32.0
INVERSE_ERROR, WIDEST = 0.04, 25.0  # of C's inverse at its worst, and the condition number that is allowed for
CRUSHED = 0.5  # of a face's area
HINGE = 2e-8  # s, to measure one


@dataclass(frozen=True)
class Shell:
    """Of one sheet. The matrices act on each axis alike, and hold the viscosity."""

    panels: dict[str, np.ndarray]
    hinges: dict[str, np.ndarray]
    compliance: sparse.csr_array
    stretching: sparse.csr_array
    bending: sparse.csr_array

    @staticmethod
    def of(sheet: Sheet, dt: float) -> "Shell":
        fabric, count = sheet.fabric, len(sheet.nodes)
        shear = fabric.shear or 0.1 * min(fabric.stretch)
        stop = max(STOP * max(*fabric.stretch, shear), fabric.density * (STOP_REACH * sheet.spacing / dt) ** 2)
        assert fabric.limit
        panels = {
            "nodes": sheet.triangles,
            "part": sheet.part[sheet.triangles[:, 0]],
            "along": sheet.gradients[:, 0],
            "across": sheet.gradients[:, 1],
            "stiffness": np.outer(sheet.areas, [*fabric.stretch, shear, stop]),
            "limit": np.full(len(sheet.areas), 1.0 + fabric.limit),
        }
        along, across = (
            _squares(sheet.triangles, sheet.gradients[:, k], sheet.areas * max(own, 2.0 * shear), count)
            for k, own in enumerate(fabric.stretch)
        )
        hinges, compliance, slopes = _hinges(sheet, fabric.damping / dt)
        folding = _squares(hinges["nodes"], slopes, hinges["scale"] ** 2, count)
        return Shell(panels, hinges, compliance, (along + across) * (1.0 + RELAXATION / dt), folding)


def dihedrals(points: Floats, hinges: Ints) -> Floats:
    edge, left, right = (points[hinges[:, k]] - points[hinges[:, 0]] for k in (1, 2, 3))
    first, second = np.cross(edge, left), np.cross(right, edge)
    return np.arctan2((np.cross(first, second) * unit(edge)).sum(axis=1), (first * second).sum(axis=1))


def _squares(nodes: Ints, weights: Floats, stiffness: Floats, count: int) -> sparse.csr_array:
    """The Hessian of sum stiffness/2 (weights . x)^2."""
    first = nodes.shape[1] * np.arange(len(nodes) + 1)
    rows = sparse.csr_array(
        ((np.sqrt(stiffness)[:, None] * weights).ravel(), nodes.ravel(), first), (len(nodes), count)
    )
    return sparse.csr_array(rows.T @ rows)


def _hinges(sheet: Sheet, viscosity: float) -> tuple[dict[str, np.ndarray], sparse.csr_array, Floats]:
    """With the scaled C, and the angles' gradients along the normal. A face that is all held is rigid."""
    pairs, nodes = hinges_of(sheet.triangles)
    soft = sheet.free[sheet.triangles].sum(axis=1) > 0
    pairs, nodes = (own[soft[pairs // 3].any(axis=1)] for own in (pairs, nodes))
    x = sheet.nodes[sheet.triangles]
    sides = unit(np.roll(x, -1, axis=1) - x)
    # A moment tensor's inner product, in terms of its parts about the three edges, is the inverse of (t . t)^2.
    blocks = np.linalg.inv(np.square(sides @ sides.mT) + 1e-9 * np.eye(3))
    blocks *= (sheet.areas * soft / (sheet.fabric.bend * (1.0 + viscosity)))[:, None, None]
    alike = sheet.triangles.ravel()[pairs[:, 1]] != nodes[:, 0]
    signs = np.c_[np.ones(len(pairs)), np.where(alike, 1.0, -1.0)].ravel()
    edges = sparse.csr_array((signs, pairs.ravel(), 2 * np.arange(len(pairs) + 1)), (len(pairs), 3 * len(x)))
    compliance = edges @ sparse.bsr_array((blocks, np.arange(len(x)), np.arange(len(x) + 1))) @ edges.T
    scaling = sparse.diags_array(compliance.diagonal() ** -0.5)

    edge, left, right = (sheet.nodes[nodes[:, k]] - sheet.nodes[nodes[:, 0]] for k in (1, 2, 3))
    length, normals = np.linalg.norm(edge, axis=1), (np.cross(edge, left), np.cross(right, edge))
    areas, rest = np.linalg.norm(normals, axis=2).T, dihedrals(sheet.nodes, nodes)
    hinges = {
        "nodes": nodes,
        "part": sheet.part[nodes[:, 0]],
        "rest": np.c_[np.cos(rest), np.sin(rest)],
        "scale": length * scaling.diagonal(),
        "crushed": CRUSHED * areas,
        "viscosity": np.full(len(nodes), viscosity / (1.0 + viscosity)),
    }
    far = length[:, None] / areas
    end = -(far * np.einsum("hd,khd->hk", edge, np.array([left, right]))).sum(axis=1) / length**2
    return hinges, sparse.csr_array(scaling @ compliance @ scaling), np.c_[-end - far.sum(axis=1), end, far]


def _chebyshev(matrices: list[sparse.csr_array]) -> list[tuple[float, float, float, float]]:
    """The weights of `bending.refine`. Its first step reads the load in place of a guess, and so takes two."""
    ends = [
        eigsh(own, 2, which="BE", tol=1e-2, v0=np.cos(np.arange(own.shape[0])))[0]
        if own.shape[0] > 50
        else np.linalg.eigvalsh(own.toarray())
        for own in matrices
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


class DeviceShells:
    def __init__(self, shells: list[Shell], first_node: Ints, first_part: Ints, dt: float, awake: wp.array) -> None:
        def records(struct: object, tables: list[dict[str, np.ndarray]]) -> wp.array:
            shifts = {"nodes": first_node, "part": first_part}
            joined = {
                key: np.concatenate(
                    [own[key] + (shifts[key][i] if key in shifts else 0) for i, own in enumerate(tables)]
                )
                for key in tables[0]
            }
            return upload_records(struct, **joined)

        self._awake, self._viscosity = awake, RELAXATION / dt
        self.panels = records(membrane.Weave, [own.panels for own in shells])
        self.yarns = wp.zeros(len(self.panels), membrane.Yarns)
        hinges = records(bending.Hinge, [{key: own.hinges[key] for key in ("nodes", "part")} for own in shells])
        model = [
            np.column_stack([own.hinges[key] for key in ("rest", "scale", "crushed", "viscosity")]) for own in shells
        ]
        count = len(hinges)
        self._folds = assemble(
            bending.Folds,
            hinges=hinges,
            model=upload(in_blocks(np.concatenate(model)), float),
            work=wp.zeros(padded_count(count) * bending.WORK_ROWS, float),
            **zeros(count, float, "before", "load"),
        )
        beside = sparse.coo_array(sparse.csr_array(sparse.block_diag([own.compliance for own in shells])))
        row, column, value = (own[beside.row != beside.col] for own in (beside.row, beside.col, beside.data))
        columns, values = np.tile(np.arange(count)[:, None], 4), np.zeros((count, 4))
        slots = row, ranks(np.bincount(row, minlength=count))
        columns[slots], values[slots] = column, value
        self._rows = upload_records(bending.Coupled, hinges=columns, values=values)
        self._steps = _chebyshev(list({id(own): own.compliance for own in shells}.values()))
        self._moments = [wp.zeros(count, float) for _ in range(3)]

    def remember(self, start: wp.array) -> None:
        launch(membrane.remember, len(self.panels), [self.panels, start, self.yarns])
        launch(bending.remember, lane_threads(len(self._rows)), [start, self._folds])

    def add_gradient(self, start: wp.array, delta: wp.array, gradient: wp.array) -> None:
        threads, folds = strided_threads(len(self._rows)), self._folds
        arguments = [threads, self.panels, self.yarns, self._viscosity, self._awake, delta, gradient]
        launch(membrane.add_gradient, threads, arguments)
        launch_shared(bending.measure, lane_threads(len(self._rows)), [self._awake, start, delta, folds], LANES * HINGE)
        now = before = folds.load
        for step, weights in enumerate(self._steps):
            after = self._moments[step % 3]
            launch(bending.refine, threads, [threads, self._rows, wp.vec4(*weights), folds.load, now, before, after])
            now, before = after, now
        launch(bending.add_gradient, threads, [threads, self._awake, folds, now, gradient])
