"""The global step with rigid bones and joints (Li, Liu and Kavan), through a Schur complement that is constant
(Eq. 10 to 16)."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, offsets, sum_by, totals
from warpsim.kernels.bones import bone_nodes, bone_solve, joints
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.integration import Nodes
from warpsim.linalg import LinearSolver
from warpsim.linalg.factor import HostFactor
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.projective.packing import PackedTets
from warpsim.methods.projective.rows import JointRow, joint_rows, to_si
from warpsim.runtime.device import assemble, upload, upload_records, upload_rows, zeros
from warpsim.runtime.state import StateArray
from warpsim.scene.articulation import WORLD
from warpsim.solver.stepping import Stepping


class Articulation:
    """It stands in for the linear solver, and is the minimiser's `Manifold`."""

    def __init__(
        self, packed: PackedTets, flesh: LinearSolver, stepping: Stepping, nodes: Nodes, iterate: Iterate
    ) -> None:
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
        self._gather = DeviceMatrix(spread.T)
        self._fit, self._spread_push = DeviceMatrix(self.fit), DeviceMatrix(self.fit.T)
        self._coupling, self._transposed = DeviceMatrix(coupling), DeviceMatrix(coupling.T)
        self.members = assemble(
            bone_nodes.BoneNodes, node=upload(members, int), bone=upload(bone, int), arm=upload(arms[:, :3], wp.vec3)
        )
        listed = [self._rows(body) for body in packed.articulated]
        rows = [[row for row, _ in of_body] for of_body in listed]
        self._row_joints = [joint for of_body in listed for _, joint in of_body]
        self._pushes, self.move_if_held = None, wp.zeros(len(packed.nodes), wp.vec4)
        if any(row.role == joints.DRIVEN for of_body in rows for row in of_body):
            self._pushes = wp.zeros(len(packed.nodes), wp.vec4)
        skeletons, store = self._lay_out(sparse.csr_array(spread.T @ whole @ spread), coupling, rows)
        self._largest = int(np.diff(packed.first_bone).max()), max(map(len, rows))
        every_row = [row for of_body in rows for row in of_body]
        self._commands, self._motors = stepping.commands.device, self._named_motors(stepping, every_row)
        self.bones = assemble(
            bone_solve.Bones,
            dt=stepping.dt,
            closing=stepping.impact_inertia,
            skeletons=skeletons,
            store=upload(store, wp.float64),
            rows=upload_rows(joints.Row, [tuple(row) for row in every_row]),
            states=wp.zeros(len(every_row), joints.RowState),
            mass=upload(self.masses, wp.float64),
            moment=upload(moments[:, :3, :3], wp.mat33d),
            pull=wp.zeros(self._count, wp.float64),
            turn=upload(self.transforms()[:, :3, :3], wp.mat33d),
            centre=wp.zeros(self._count, wp.vec3d),
            **zeros(4 * self._count, wp.vec4, "columns", "push"),
        )

    def _named_motors(self, stepping: Stepping, rows: list[JointRow]) -> wp.array:
        """A skeleton's driven rows are in the order of its joints."""
        fleshes = [self._packed.fleshes[index] for index in self._packed.articulated]
        motors = [(f.body, joint) for f in fleshes if f.skeleton for joint in f.skeleton.joints if joint.motor]
        driven = [(number, row) for number, row in enumerate(rows) if row.role == joints.DRIVEN]
        listed = [
            (
                number,
                stepping.commands.slot(body, joint)[0],
                to_si(joint),
                bool(joint.motor and joint.motor.target is None),
                row.target,
                row.speed,
            )
            for (body, joint), (number, row) in zip(motors, driven, strict=True)
        ]
        return upload_rows(joints.NamedMotor, [motor for motor in listed if motor[1] >= 0])

    def predict(self) -> None:
        launch(joints.aim_motors, len(self._motors), [self._motors, self._commands, self.bones.rows])

    def _rows(self, index: int) -> list[tuple[JointRow, tuple[int, str, bool]]]:
        """Each with its body, its joint's name, and whether B is that joint's first bone."""
        flesh, first, rows = self._packed.fleshes[index], self._packed.first_bone[index], []
        assert flesh.skeleton
        numbers = {name: first + bone for bone, name in enumerate(flesh.skeleton.names)} | {WORLD: -1}
        turn = flesh.body.settings.turn @ flesh.body.original.settings.turn.T
        centres = np.vstack([self.centres, np.zeros(3)])
        for joint in flesh.skeleton.joints:
            a, b = (numbers[name] for name in joint.bones or ())
            flipped, point = b < 0, flesh.body.from_original(np.array(joint.point))
            a, b = (b, a) if flipped else (a, b)
            own_rows = joint_rows(joint, (a, b), (point - centres[a], point - centres[b]), turn, flipped)
            rows += [(row, (index, joint.name, flipped)) for row in own_rows]
        return sorted(rows, key=lambda row: row[0].role)  # of two rows that say the same, the later one drops out

    def _lay_out(
        self, on_bones: sparse.csr_array, coupling: sparse.csr_array, rows: list[list[JointRow]]
    ) -> tuple[wp.array, Floats]:
        """Sigma = B^T A B - C^T A_flesh^-1 C for each skeleton, and room for what a step makes of it."""
        packed, matrix = self._packed, self._packed.global_matrix()
        records, pieces, used = [], [], 0
        for index, first_row, own_rows in zip(packed.articulated, offsets(list(map(len, rows))), rows, strict=False):
            nodes, (first, stop) = slice(*packed.first_node[index : index + 2]), packed.first_bone[index : index + 2]
            columns, size, count = slice(4 * first, 4 * stop), 6 * (stop - first), len(own_rows)
            block = coupling[nodes][:, columns]
            sigma = on_bones[columns][:, columns].toarray() - block.T @ HostFactor(matrix[nodes][:, nodes]).solve(
                block.toarray()
            )
            sizes = {"sigma": sigma.size, "factor": size**2, "responses": size * count, "gram": count**2}
            sizes |= {"active_factor": count**2, "twist": size, "force": count}
            starts = used + offsets(list(sizes.values()))
            record = {"component": packed.component[nodes.start], "first_bone": first, "bones": stop - first}
            records.append(record | {"first_row": first_row, "rows": count} | dict(zip(sizes, starts, strict=False)))
            pieces += [sigma.ravel(), np.zeros(starts[-1] - starts[1])]
            used = starts[-1]
        return upload_records(
            bone_solve.SkeletonLayout, **{key: [r[key] for r in records] for key in records[0]}
        ), np.concatenate(pieces)

    def transforms(self) -> Floats:
        """(bones, 4, 4): the rigid motion of each from rest, in world space."""
        columns = (self.fit @ self._nodes.position.numpy()).reshape(-1, 4, 3)
        u, _, vt = np.linalg.svd(columns[:, :3].mT)
        u[:, :, 2] *= np.linalg.det(u @ vt)[:, None]
        matrices = np.tile(np.eye(4), (self._count, 1, 1))
        matrices[:, :3, :3], matrices[:, :3, 3] = u @ vt, columns[:, 3] - np.einsum("nij,nj->ni", u @ vt, self.centres)
        return matrices

    def joint_loads(self, bodies: list[int], name: str) -> Floats:
        """(bodies, 2, 3): on its first bone, from the multipliers."""
        bones, found = self.bones, {body: np.zeros((2, 3)) for body in bodies}
        loads = wp.zeros((len(bones.rows), 2), wp.vec3d)
        launch(joints.measure_loads, len(bones.rows), [bones.rows, bones.states, bones.turn, loads])
        for load, (body, joint, flipped) in zip(loads.numpy(), self._row_joints, strict=True):
            if joint == name and body in found:
                found[body] += load if flipped else -load
        return np.array(list(found.values()))

    def _per_skeleton(self, kernel: wp.Kernel, argument: object) -> None:
        launch(kernel, len(self.bones.skeletons), [argument, self.bones])

    def _place(self, out: wp.array, less_start: float = 0.0) -> None:
        arguments = [self.members, self.bones.columns, less_start, self._iterate.start, out]
        launch(bone_nodes.place, len(self.members.node), arguments)

    def _fit_rigidly(self) -> None:
        self._fit.multiply(self._iterate.start, self.bones.columns)
        self._fit.multiply(self._iterate.delta, self.bones.columns, keep=1.0)
        launch(bone_solve.fit_rigidly, self._count, [self.bones])

    def linearise(self) -> None:
        skeletons, (bones, rows) = len(self.bones.skeletons), self._largest
        self._fit_rigidly()
        launch(bone_solve.assemble, (skeletons, bones, bones), [self.bones])
        launch(bone_solve.factorise, skeletons, [self.bones])
        launch(bone_solve.respond, (skeletons, rows), [self._nodes, self.bones])
        launch(bone_solve.multiply_responses, (skeletons, rows, rows), [self.bones])
        self._per_skeleton(bone_solve.begin, self._nodes)
        self._place(self._iterate.delta, less_start=1.0)
        if self._pushes:
            self._spread_push.multiply(self.bones.push, self._pushes)

    def retract(self) -> None:
        self._fit_rigidly()
        self._per_skeleton(bone_solve.finish, self._nodes)
        self._place(self._iterate.delta, less_start=1.0)

    def project(self, direction: wp.array) -> None:
        self._fit.multiply(direction, self.bones.columns)
        self._per_skeleton(bone_solve.solve, True)
        self._place(direction)

    def add_gradient(self) -> None:
        if self._pushes:
            launch(bone_nodes.add_pushes, len(self.members.node), [self.members, self._pushes, self._iterate])

    def solve(self, force: wp.array, move: wp.array) -> None:
        """The flesh with its bones held, the bones under what that leaves, and the flesh again. It spoils `force`."""
        self._flesh.solve(force, self.move_if_held)
        self._gather.multiply(force, self.bones.columns)
        self._transposed.multiply(self.move_if_held, self.bones.columns, keep=1.0, scale=-1.0)
        self._per_skeleton(bone_solve.solve, False)
        self._coupling.multiply(self.bones.columns, force, keep=1.0, scale=-1.0)
        self._flesh.solve(force, move)
        self._place(move)

    def state(self) -> dict[str, StateArray]:
        packed = self._packed
        part = packed.component[packed.first_node[:-1]]  # of each body; one with bones is a single part
        return {
            "turns": StateArray(self.bones.turn, np.repeat(part, np.diff(packed.first_bone))),
            "rows": StateArray(self.bones.states, part[[body for body, _, _ in self._row_joints]]),
        }
