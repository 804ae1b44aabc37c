"""The global step with rigid bones and joints (Li, Liu and Kavan), through a Schur complement that is constant."""

from typing import Any

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, offsets, sum_by, totals
from warpsim.contact.system import CLOSING
from warpsim.device import assemble, upload, upload_records, zeros
from warpsim.kernels import bone_nodes, bones, joints
from warpsim.linalg import LinearSolver
from warpsim.linalg.factor import HostFactor
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.projective.packing import Packed
from warpsim.methods.projective.rows import joint_rows
from warpsim.methods.protocol import Stepping
from warpsim.scene.articulation import WORLD


class Articulation:
    """It stands in for the linear solver, and is the minimiser's `Manifold`."""

    def __init__(self, packed: Packed, flesh: LinearSolver, stepping: Stepping, nodes: Any, iterate: Any) -> None:
        self._packed, self._flesh, self._nodes, self._iterate = packed, flesh, nodes, iterate
        members = np.flatnonzero(packed.bone >= 0)
        bone, mass, self._count = packed.bone[members], packed.mass[members], int(packed.first_bone[-1])
        self.masses = totals(bone, mass)
        self.centres = sum_by(bone, mass[:, None] * packed.nodes[members], self._count) / self.masses[:, None]
        arms = np.c_[packed.nodes[members] - self.centres[bone], np.ones(len(members))]
        moments = sum_by(bone, (mass[:, None, None] * arms[:, :, None] * arms[:, None]).reshape(-1, 16), self._count)
        moments = moments.reshape(-1, 4, 4)
        places = np.repeat(members, 4), (4 * bone[:, None] + np.arange(4)).ravel()
        shape = len(packed.nodes), 4 * self._count
        spread = sparse.csr_array((arms.ravel(), places), shape)
        fit = mass[:, None] * np.einsum("nij,nj->ni", np.linalg.inv(moments)[bone], arms)
        self.fit = sparse.csr_array(sparse.csr_array((fit.ravel(), places), shape).T)  # from nodes to columns

        whole = packed.laplacian + sparse.diags_array(packed.inertia)
        coupling = sparse.csr_array(sparse.diags_array(1.0 * packed.is_flesh) @ whole @ spread)
        self._gather, self._fit, self._spread_push = (
            DeviceMatrix(spread.T),
            DeviceMatrix(self.fit),
            DeviceMatrix(self.fit.T),
        )
        self._coupling, self._transposed = DeviceMatrix(coupling), DeviceMatrix(coupling.T)
        self.members = assemble(
            bone_nodes.BoneNodes, node=upload(members, int), bone=upload(bone, int), arm=upload(arms[:, :3], wp.vec3)
        )
        rows = [self._rows(body) for body in packed.articulated]
        self._pushes = None
        if any(row["role"] == joints.DRIVEN for own in rows for row in own):
            self._pushes = wp.zeros(len(packed.nodes), wp.vec4)
        skeletons, store = self._lay_out(sparse.csr_array(spread.T @ whole @ spread), coupling, rows)
        every_row = [row for own in rows for row in own]
        self.bones = assemble(
            bones.Bones,
            dt=stepping.dt,
            closing=CLOSING[stepping.solver.integrator],
            skeletons=skeletons,
            store=upload(store, wp.float64),
            rows=upload_records(joints.Row, **{key: [row[key] for row in every_row] for key in every_row[0]})
            if every_row
            else wp.zeros(0, joints.Row),
            states=wp.zeros(len(every_row), joints.RowState),
            mass=upload(self.masses, wp.float64),
            moment=upload(moments[:, :3, :3], wp.mat33d),
            pull=wp.zeros(self._count, wp.float64),
            turn=upload(self.transforms()[:, :3, :3], wp.mat33d),
            centre=wp.zeros(self._count, wp.vec3d),
            **zeros(4 * self._count, wp.vec4, "columns", "push"),
        )

    def _rows(self, index: int) -> list[dict[str, Any]]:
        flesh, first, rows = self._packed.fleshes[index], self._packed.first_bone[index], []
        assert flesh.skeleton
        numbers = {name: first + own for own, name in enumerate(flesh.skeleton.names)} | {WORLD: -1}
        turn = flesh.body.settings.turn @ flesh.body.original.settings.turn.T
        centres = np.vstack([self.centres, np.zeros(3)])
        for joint in flesh.skeleton.joints:
            a, b = (numbers[name] for name in joint.bones or ())
            flipped, point = b < 0, flesh.body.from_original(np.array(joint.point))
            a, b = (b, a) if flipped else (a, b)
            ends = {"a": a, "b": b, "point_a": point - centres[a], "point_b": point - centres[b]}
            rows += [row | ends for row in joint_rows(joint, turn, centres[b] - point, flipped)]
        return sorted(rows, key=lambda row: row["role"])  # of two rows that say the same, the later one drops out

    def _lay_out(
        self, on_bones: sparse.csr_array, coupling: sparse.csr_array, rows: list[list[Any]]
    ) -> tuple[wp.array, Floats]:
        """Sigma = B^T A B - C^T A_flesh^-1 C for each skeleton, and room for what a step makes of it."""
        packed, matrix = self._packed, self._packed.global_matrix()
        records, pieces, used = [], [], 0
        for index, first_row, own_rows in zip(
            packed.articulated, offsets([len(own) for own in rows]), rows, strict=False
        ):
            nodes, (first, stop) = slice(*packed.first_node[index : index + 2]), packed.first_bone[index : index + 2]
            columns, size, count = slice(4 * first, 4 * stop), 6 * (stop - first), len(own_rows)
            own = coupling[nodes][:, columns]
            sigma = on_bones[columns][:, columns].toarray() - own.T @ HostFactor(matrix[nodes][:, nodes]).solve(
                own.toarray()
            )
            sizes = {"sigma": sigma.size, "factor": size**2, "responses": size * count, "gram": count**2}
            sizes |= {"active_factor": count**2, "twist": size, "force": count}
            starts = used + offsets(list(sizes.values()))
            record = {"island": packed.island[nodes.start], "first_bone": first, "bones": stop - first}
            records.append(record | {"first_row": first_row, "rows": count} | dict(zip(sizes, starts, strict=False)))
            pieces += [sigma.ravel(), np.zeros(starts[-1] - starts[1])]
            used = starts[-1]
        return upload_records(bones.Skeleton, **{key: [r[key] for r in records] for key in records[0]}), np.concatenate(
            pieces
        )

    def transforms(self) -> Floats:
        """(bones, 4, 4): the rigid motion of each from rest, in world space."""
        columns = (self.fit @ self._nodes.position.numpy()).reshape(-1, 4, 3)
        u, _, vt = np.linalg.svd(columns[:, :3].mT)
        u[:, :, 2] *= np.linalg.det(u @ vt)[:, None]
        matrices = np.tile(np.eye(4), (self._count, 1, 1))
        matrices[:, :3, :3], matrices[:, :3, 3] = u @ vt, columns[:, 3] - np.einsum("nij,nj->ni", u @ vt, self.centres)
        return matrices

    def _per_skeleton(self, kernel: wp.Kernel, argument: object) -> None:
        wp.launch(kernel, len(self.bones.skeletons), [argument, self.bones])

    def _place(self, out: wp.array, less_start: float = 0.0) -> None:
        arguments = [self.members, self.bones.columns, less_start, self._iterate.start, out]
        wp.launch(bone_nodes.place, len(self.members.node), arguments)

    def _make_rigid(self, close_joints: wp.Kernel) -> None:
        self._fit.multiply(self._iterate.start, self.bones.columns)
        self._fit.multiply(self._iterate.delta, self.bones.columns, keep=1.0)
        wp.launch(bones.fit_rigidly, self._count, [self.bones])
        self._per_skeleton(close_joints, self._nodes)
        self._place(self._iterate.delta, less_start=1.0)

    def linearise(self) -> None:
        self._make_rigid(bones.linearise)
        if self._pushes:
            self._spread_push.multiply(self.bones.push, self._pushes)

    def retract(self) -> None:
        self._make_rigid(bones.finish)

    def project(self, direction: wp.array) -> None:
        self._fit.multiply(direction, self.bones.columns)
        self._per_skeleton(bones.respond, True)
        self._place(direction)

    def add_gradient(self) -> None:
        if self._pushes:
            wp.launch(bone_nodes.add_pushes, len(self.members.node), [self.members, self._pushes, self._iterate])

    def solve(self, force: wp.array, move: wp.array) -> None:
        """The flesh with its bones held, the bones under what that leaves, and the flesh again. It spoils `force`."""
        self._flesh.solve(force, move)
        self._gather.multiply(force, self.bones.columns)
        self._transposed.multiply(move, self.bones.columns, keep=1.0, scale=-1.0)
        self._per_skeleton(bones.respond, False)
        self._coupling.multiply(self.bones.columns, force, keep=1.0, scale=-1.0)
        self._flesh.solve(force, move)
        self._place(move)

    def state(self) -> dict[str, wp.array]:
        return {"turns": self.bones.turn, "rows": self.bones.states}
