"""What is attached to domains: drives, springs, actuators and point joints."""

from typing import Any

import numpy as np
import warp as wp
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats
from warpsim.assets.rig import ROTATION, affine, decompose
from warpsim.kernels import domain_sites as kernels
from warpsim.kernels import point_joints
from warpsim.reduced.packing import Packed, records
from warpsim.rigging.player import Player
from warpsim.scene.selections import Keyframed
from warpsim.scene.tracks import upload_tracks

PIN_STIFFNESS = 300.0  # of a spring, over its part's mass / h^2
GOLDEN_ANGLE = np.pi * (3.0 - np.sqrt(5.0))  # between the phases of copies


class Fittings:
    """The last spring is the grab's."""

    def __init__(self, packed: Packed, fps: float, dt: float, h: float, time: wp.array) -> None:
        self._packed, self._time, self._motions = packed, time, list[tuple[Keyframed, Floats]]()
        playing = [index for index, model in enumerate(packed.models) if model.rig]
        rigs = [model.rig for model in packed.models if model.rig]
        self._player = Player([packed.bodies[index] for index in playing], rigs, fps, time, dt) if rigs else None
        self._clip = self._player.poses.world if self._player else wp.zeros((1, 0), wp.mat44d)
        self._first_node = dict(zip(playing, self._player.first_node if self._player else (), strict=False))
        self._drives = records(kernels.Drive, list(map(self._drive, np.flatnonzero(packed.driven).tolist())))
        self.part_mass = np.bincount(packed.part, packed.mass)
        springs, actuators = [], []
        for index, (body, model) in enumerate(zip(packed.bodies, packed.models, strict=True)):
            for spring in model.springs:
                site, track = (
                    packed.site(index, spring.site),
                    self._track(spring.motion, body.from_original(spring.pivot)),
                )
                stiffness = PIN_STIFFNESS * self.part_mass[packed.part[site[0]]] / h**2
                springs.append((site, track, body.from_original(spring.rest), stiffness, 0.0))
            for own in model.actuators:
                copy = int(body.name.rpartition("_")[2]) if body.template else 0
                force = model.domains[own.sites[1].domain].turn.T @ own.force
                sites = [packed.site(index, site) for site in own.sites]
                actuators.append((*sites, force, own.frequency, own.phase + copy * GOLDEN_ANGLE))
        self.sprung = np.array([spring[0][0] for spring in springs], np.int64)
        self._grab_place = packed.store.reserve(3 * (int(packed.modes.max()) + 6))
        self._springs = records(kernels.Spring, [*springs, ((0, 0, self._grab_place), -1, np.zeros(3), 0.0, 0.0)])
        self._stretch = wp.zeros(len(springs), wp.vec3d)
        self._actuators = records(kernels.Actuator, actuators)
        self._tracks = upload_tracks(self._motions)
        self._link()
        self._start_in_the_clip()

    def _track(self, motion: Keyframed, pivot: Floats) -> int:
        self._motions.append((motion, pivot))
        return len(self._motions) - 1

    def _drive(self, index: int) -> tuple[Any, ...]:
        packed, drive = self._packed, self._packed.domains[index].drive
        body, rig = packed.bodies[packed.body[index]], packed.models[packed.body[index]].rig
        assert drive
        rest, node = affine(packed.turn[index], packed.origin[index]), packed.domains[index].node
        if drive.motion.keyframes or not rig:
            return index, self._track(drive.motion, body.from_original(drive.pivot)), -1, rest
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
            own = slice(*packed.first[index : index + 2])
            moves = (self._player.node_matrices(number) @ self._from_node(index))[packed.column("node")[own]]
            for places in (packed.origin, packed.centre):
                places[own] = np.einsum("nij,nj->ni", moves[:, :3, :3], places[own]) + moves[:, :3, 3]
            packed.turn[own] = Rotation.from_quat(decompose(moves)[:, ROTATION]).as_matrix() @ packed.turn[own]

    def _link(self) -> None:
        packed, sites, linkages = self._packed, list[tuple[int, int, int]](), []
        for index, model in enumerate(packed.models):
            if rows := 3 * len(model.joints):
                linkages.append(
                    (len(sites), len(model.joints), packed.store.reserve(rows**2), packed.store.reserve(rows))
                )
                sites += [packed.site(index, site) for joint in model.joints for site in joint]
        self._linkages, self._sites = records(point_joints.Linkage, linkages), records(kernels.Site, list(sites))
        self.jointed = bool(sites)

    def drive(self, reduced: Any) -> None:
        if self._player:
            self._player.pose(1, 0)
        wp.launch(kernels.drive, len(self._drives), [self._drives, self._tracks, self._time, self._clip, reduced])

    def add_forces(self, h: float, basis: wp.array, reduced: Any) -> None:
        wp.launch(kernels.add_springs, len(self._springs), [self._springs, self._tracks, self._time, h, basis, reduced])
        wp.launch(kernels.actuate, len(self._actuators), [self._actuators, self._time, h, basis, reduced])

    def stretch_pins(self, reduced: Any) -> None:
        wp.launch(kernels.stretch_springs, len(self._stretch), [self._springs, reduced, self._stretch])

    def resist_stretch(self, reduced: Any, gradient: wp.array) -> None:
        wp.launch(kernels.resist_stretch, len(self._stretch), [self._springs, self._stretch, reduced, gradient])

    def factor_joints(self, basis: wp.array, reduced: Any) -> None:
        wp.launch(point_joints.respond_at_sites, len(self._sites), [self._sites, basis, reduced])
        wp.launch(point_joints.factor_linkages, len(self._linkages), [self._linkages, self._sites, reduced])

    def hold_joints(self, aim: int, basis: wp.array, reduced: Any) -> None:
        wp.launch(point_joints.hold, len(self._linkages), [self._linkages, self._sites, aim, basis, reduced])

    def set_grab(self, **fields: Any) -> None:
        """Fields of kernels.domain_sites.Spring; its `site` is a domain and a row."""
        springs = np.array(self._springs.numpy())
        for name, value in fields.items():
            springs[name][-1] = (*value, self._grab_place) if name == "site" else value
        self._springs.assign(springs)
