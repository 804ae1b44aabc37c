"""What is attached to domains: drives, springs, actuators and point joints."""

import numpy as np
import warp as wp
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats
from warpsim.assets.rig import ROTATION, affine, decompose
from warpsim.kernels.core.launches import launch
from warpsim.kernels.reduced import domain_anchors as kernels
from warpsim.kernels.reduced import point_joints
from warpsim.kernels.reduced.domains import Domains
from warpsim.reduced.packing import PackedDomains
from warpsim.rigging.player import Player
from warpsim.runtime.device import upload_rows
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.selections import Keyframed
from warpsim.solver.stepping import Stepping

PIN_STIFFNESS = 300.0  # of a spring, over its part's mass / h^2
GOLDEN_ANGLE = np.pi * (3.0 - np.sqrt(5.0))  # between the phases of copies


class DomainConstraints:
    """The last spring is the grab's."""

    def __init__(self, packed: PackedDomains, stepping: Stepping) -> None:
        fps, dt, h, time, self._goal = stepping.fps, stepping.dt, stepping.usual_h, stepping.time, stepping.grab_goal
        self._packed, self._time, self._motions = packed, time, list[tuple[PlacedBody, Keyframed, Floats]]()
        playing = [index for index, model in enumerate(packed.models) if model.rig]
        rigs = [model.rig for model in packed.models if model.rig]
        self._player = Player([packed.bodies[index] for index in playing], rigs, fps, time, dt) if rigs else None
        self._clip = self._player.poses.world if self._player else wp.zeros((1, 0), wp.mat44d)
        self._first_node = dict(zip(playing, self._player.first_node if self._player else (), strict=False))
        self.drives = upload_rows(kernels.DrivenRoot, list(map(self._drive, np.flatnonzero(packed.driven).tolist())))
        self.part_mass = np.bincount(packed.part, packed.mass)
        springs, actuators = [], []
        for index, (body, model) in enumerate(zip(packed.bodies, packed.models, strict=True)):
            for spring in model.springs:
                anchor = packed.anchor(index, spring.anchor)
                track = self._track(body, spring.motion, spring.pivot)
                stiffness = PIN_STIFFNESS * self.part_mass[packed.part[anchor[0]]] / h**2
                springs.append((anchor, track, body.from_original(spring.rest), stiffness, 0.0))
            for actuator in model.actuators:
                copy = int(body.name.rpartition("_")[2]) if body.settings.count else 0
                force = model.domains[actuator.anchors[1].domain].turn.T @ actuator.force
                anchors = [packed.anchor(index, anchor) for anchor in actuator.anchors]
                actuators.append((*anchors, force, actuator.frequency, actuator.phase + copy * GOLDEN_ANGLE))
        self.sprung = np.array([spring[0][0] for spring in springs], np.int64)
        self._grab_place = packed.store.reserve(3 * (int(packed.modes.max()) + 6))
        self.springs = upload_rows(kernels.Spring, [*springs, ((0, 0, self._grab_place), -1, np.zeros(3), 0.0, 0.0)])
        self._stretch = wp.zeros(len(springs), wp.vec3d)
        self.actuators = upload_rows(kernels.Lever, actuators)
        self._tracks = stepping.commands.tracks(self._motions)
        self.clock = self._tracks, time
        self._link()
        self._start_in_the_clip()

    def _track(self, body: PlacedBody, motion: Keyframed, pivot: Floats) -> int:
        self._motions.append((body, motion, body.from_original(pivot)))
        return len(self._motions) - 1

    def _drive(self, index: int) -> tuple[int, int, int, Floats]:
        packed, drive = self._packed, self._packed.domains[index].drive
        body, rig = packed.bodies[packed.body[index]], packed.models[packed.body[index]].rig
        assert drive
        rest, node = affine(packed.turn[index], packed.origin[index]), packed.domains[index].node
        if drive.motion.keyframes or not rig:
            return index, self._track(body, drive.motion, drive.pivot), -1, rest
        return index, -1, self._first_node[packed.body[index]] + node, self._from_node(packed.body[index])[node] @ rest

    def _from_node(self, index: int) -> Floats:
        body, rig = self._packed.bodies[index], self._packed.models[index].rig
        assert rig
        return np.linalg.pinv(affine(body.settings.turn, np.array(body.settings.position)) @ rig.default_matrices())

    def _start_in_the_clip(self) -> None:
        """Move the domains of the bodies that play one to its first pose."""
        packed = self._packed
        for number, index in enumerate(self._first_node if self._player else ()):
            assert self._player
            self._player.pose(1, 0)
            of_body = slice(*packed.first[index : index + 2])
            moves = (self._player.node_matrices(number) @ self._from_node(index))[packed.column("node")[of_body]]
            for places in (packed.origin, packed.centre):
                places[of_body] = np.einsum("nij,nj->ni", moves[:, :3, :3], places[of_body]) + moves[:, :3, 3]
            packed.turn[of_body] = Rotation.from_quat(decompose(moves)[:, ROTATION]).as_matrix() @ packed.turn[of_body]

    def _link(self) -> None:
        packed, anchors, linkages = self._packed, list[tuple[int, int, int]](), []
        for index, model in enumerate(packed.models):
            if rows := 3 * len(model.joints):
                linkages.append(
                    (len(anchors), len(model.joints), packed.store.reserve(rows**2), packed.store.reserve(rows))
                )
                anchors += [packed.anchor(index, anchor) for joint in model.joints for anchor in joint]
        self.linkages = upload_rows(point_joints.Linkage, linkages)
        self.anchors = upload_rows(kernels.Anchor, anchors)
        self.jointed = bool(anchors)

    def drive(self, reduced: Domains) -> None:
        if self._player:
            self._player.pose(1, 0)
        launch(kernels.drive, len(self.drives), [self.drives, self._tracks, self._time, self._clip, reduced])

    def add_forces(self, h: float, basis: wp.array, reduced: Domains) -> None:
        goals = self._tracks, self._time, self._goal
        launch(kernels.add_springs, len(self.springs), [self.springs, *goals, h, basis, reduced])
        launch(kernels.actuate, len(self.actuators), [self.actuators, self._time, h, basis, reduced])

    def stretch_pins(self, reduced: Domains) -> None:
        launch(kernels.stretch_springs, len(self._stretch), [self.springs, reduced, self._stretch])

    def resist_stretch(self, reduced: Domains, gradient: wp.array) -> None:
        launch(kernels.resist_stretch, len(self._stretch), [self.springs, self._stretch, reduced, gradient])

    def factor_joints(self, basis: wp.array, reduced: Domains) -> None:
        launch(point_joints.condense_anchors, len(self.anchors), [self.anchors, basis, reduced])
        launch(point_joints.factor_linkages, len(self.linkages), [self.linkages, self.anchors, reduced])

    def hold_joints(self, aim: int, basis: wp.array, reduced: Domains) -> None:
        launch(point_joints.hold, len(self.linkages), [self.linkages, self.anchors, aim, basis, reduced])

    def set_grab(self, domain: int, row: int, stiffness: float, damping: float) -> None:
        springs = np.array(self.springs.numpy())
        springs[-1] = (domain, row, self._grab_place), -1, np.zeros(3), stiffness, damping
        self.springs.assign(springs)
