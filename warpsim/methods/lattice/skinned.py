"""The skeleton's side of a lattice on the device: its skinned vertices, and points that ride on it."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints, offsets, once_each
from warpsim.kernels.core.launches import launch
from warpsim.kernels.lattice import lattice_step
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.lattice.character import Character
from warpsim.rigging.player import STEPS_KEPT, Player
from warpsim.runtime.device import assemble, upload, zeros
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping


class SkinnedLattice:
    def __init__(self, bodies: list[PlacedBody], characters: list[Character], stepping: Stepping) -> None:
        self.player = Player(
            bodies, [character.rig for character in characters], stepping.fps, stepping.time, stepping.dt
        )
        self.first = offsets([len(character.space.node) for character in characters])
        self.count = int(self.first[-1])
        self.character = np.repeat(np.arange(len(bodies)), np.diff(self.first))
        self.visible = sparse.csr_array(
            sparse.block_diag([character.space.values_at(character.at_vertices) for character in characters])
        )
        self.amount = np.concatenate([character.amount for character in characters])
        self.is_raw = np.concatenate(
            [character.body.settings.lattice.raw & ~character.on_prop for character in characters]
        )
        self.all_raw = self.is_raw.all()
        self.functions = self._upload(characters)
        self.pose(1, 1)

    def _upload(self, characters: list[Character]) -> lattice_step.Functions:
        rest = np.zeros((self.count, 4))
        influences = once_each(Character.influences, characters)
        for character, first in zip(characters, self.first, strict=False):
            rest[first : first + character.space.coarse] = np.c_[
                character.space.levels[0].nodes, np.ones(character.space.coarse)
            ]
        vertex = np.concatenate(
            [influence[0] + first for influence, first in zip(influences, self.first, strict=False)]
        )
        node = np.concatenate(
            [influence[1] + first for influence, first in zip(influences, self.player.first_node, strict=False)]
        )
        return assemble(
            lattice_step.Functions,
            character=upload(self.character, int),
            rest=upload(rest, wp.vec4d),
            start=upload(np.searchsorted(vertex, np.arange(self.count + 1)), int),
            node=upload(node, int),
            arm=upload(np.concatenate([influence[2] for influence in influences]), wp.vec4d),
            skinned=wp.zeros((STEPS_KEPT, self.count), wp.vec4d),
            **zeros(self.count, wp.vec4, "offset", "last_offset", "velocity", "last_velocity", "coasting", "residual"),
        )

    def pose(self, steps: int, skinned_steps: int) -> None:
        self.player.pose(steps, skinned_steps)
        launch(lattice_step.skin_lattice, (steps, self.count), [self.player.poses, self.functions])

    def functions_of(self, body: int) -> slice:
        return slice(self.first[body], self.first[body + 1])

    def coefficients(self, body: int) -> Floats:
        """s + u of one body, as last posed."""
        return (self.functions.skinned.numpy()[0] + self.functions.offset.numpy())[self.functions_of(body), :3]

    def at_vertices(self, vertices: Ints) -> "Riders":
        return Riders(self, vertices, self.visible[vertices], self.amount[vertices], self.is_raw[vertices])


class Riders:
    """Points of the material. Each follows a skinned vertex, or if `raw` the skinned lattice, plus its share of u."""

    def __init__(
        self, lattice: SkinnedLattice, vertices: Ints, values: sparse.csr_array, amount: Floats, raw: Flags
    ) -> None:
        self._lattice, self._any_raw = lattice, raw.any()
        self.shares = sparse.csr_array(sparse.diags_array(amount) @ values)
        self.vertices, self.raw = upload(vertices, int), upload(raw, int)
        self.values, self.matrix = DeviceMatrix(values), DeviceMatrix(self.shares)

    def carry(self, points: wp.array, ago: int = 0) -> None:
        """Where they are without u."""
        if not self._lattice.all_raw:
            self._lattice.player.skin(self.vertices, points, ago)
        if self._any_raw:
            launch(
                lattice_step.carry_raw, len(points), [self.values.rows, self.raw, self._lattice.functions, ago, points]
            )

    def add(self, coefficients: wp.array, points: wp.array) -> None:
        launch(lattice_step.add_offsets, len(points), [self.matrix.rows, coefficients, points])

    def place(self, points: wp.array) -> None:
        self.carry(points)
        self.add(self._lattice.functions.offset, points)
