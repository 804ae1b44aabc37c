"""Pins as linear constraints C u = d on material points. The first guess meets them, and every direction keeps them
(Capell et al., Eq. 19)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints
from warpsim.control.commands import Commands
from warpsim.errors import InputError, about
from warpsim.forces.pins import select_pins, within
from warpsim.geometry.volume import embed_nearest
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.lattice import lattice_extras
from warpsim.linalg.factor import HostFactor
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.lattice.character import Character
from warpsim.methods.lattice.skinned import Riders, SkinnedLattice
from warpsim.runtime.device import upload
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.selections import Pin

INDEPENDENT = 0.1  # what must be left of a constraint's row after those before it


@dataclass(frozen=True)
class _Held:
    """The points of one pin."""

    pin: Pin
    name: str
    pivot: Floats
    vertices: Ints
    values: sparse.csr_array
    amount: Floats
    raw: Flags


class Constraints:
    def __init__(
        self,
        commands: Commands,
        bodies: list[PlacedBody],
        characters: list[Character],
        lattice: SkinnedLattice,
        matrix: sparse.csr_array,
        free: Flags,
    ) -> None:
        """`free` marks the coarse functions that no bone holds, and `matrix` is the preconditioner's."""
        held = [
            pinned for index, body in enumerate(bodies) for pinned in _select(body, characters[index], index, lattice)
        ]
        vertices, amount, raw = (
            np.concatenate([getattr(pinned, key) for pinned in held]) for key in ("vertices", "amount", "raw")
        )
        values = sparse.csr_array(sparse.vstack([pinned.values for pinned in held]))
        track = np.repeat(np.arange(len(held)), [len(pinned.vertices) for pinned in held])
        kept = _independent(held, track, sparse.csr_array(sparse.diags_array(amount) @ values[:, free]))
        self._riders = Riders(lattice, vertices[kept], values[kept], amount[kept], raw[kept])
        owners = [body for body in bodies for _ in body.settings.pin]
        self._tracks = commands.tracks(
            [(body, pinned.pin, pinned.pivot) for body, pinned in zip(owners, held, strict=True)]
        )
        self._track = upload(track[kept], int)
        self._anchors, self._guessed = wp.zeros(len(kept), wp.vec3d), wp.zeros(len(kept), wp.vec3d)
        self._riders.carry(self._anchors)

        # G = W (C W)^-1 with W = A^-1 C^T is the cheapest move of the lattice's vertices that moves one point by one.
        rows = self._riders.shares
        responses = HostFactor(matrix).solve((rows @ sparse.diags_array(1.0 * free)).T.toarray())
        moves = sparse.csr_array(np.linalg.solve((rows @ responses).T, responses.T).T)
        self._moves, self._transposed_moves = DeviceMatrix(moves), DeviceMatrix(moves.T)
        self._transposed, self._work = DeviceMatrix(rows.T), wp.zeros(len(kept), wp.vec4)

    def meet(self, time: wp.array, iterate: Iterate) -> None:
        self._riders.place(self._guessed)
        self._riders.add(iterate.delta, self._guessed)
        arguments = [self._tracks, time, self._track, self._anchors, self._guessed, self._work]
        launch(lattice_extras.find_misses, len(self._work), arguments)
        self._moves.multiply(self._work, iterate.delta, keep=1.0)

    def project_force(self, force: wp.array) -> None:
        self._transposed_moves.multiply(force, self._work)
        self._transposed.multiply(self._work, force, keep=1.0, scale=-1.0)

    def project_move(self, move: wp.array) -> None:
        self._riders.matrix.multiply(move, self._work)
        self._moves.multiply(self._work, move, keep=1.0, scale=-1.0)


def _select(body: PlacedBody, character: Character, index: int, lattice: SkinnedLattice) -> list[_Held]:
    """What a body's pins hold, among the points of frame 0 as they would be in the original's place."""
    vertices = np.arange(*lattice.player.first_vertex[index : index + 2])
    posed, space = wp.zeros(len(vertices), wp.vec3d), character.space
    lattice.at_vertices(vertices).carry(posed)
    points, nodes = body.to_original(posed.numpy()), body.to_original(space.basis @ lattice.coefficients(index))
    held, tets = [], space.tets[space.occupied]
    with about(body.key):
        pins = select_pins(body.settings.pin, points, within(nodes, tets))
    for number, pinned in enumerate(pins):
        inner = embed_nearest(pinned.point, nodes, tets)
        shown, extra = vertices[pinned.vertices], np.ones(len(inner), np.int64)
        to_all = sparse.eye_array(len(space.node), lattice.count, k=lattice.first[index])
        values = sparse.csr_array(sparse.vstack([lattice.visible[shown], space.values_at(inner) @ to_all]))
        amount, raw = np.r_[lattice.amount[shown], extra], np.r_[lattice.is_raw[shown], extra > 0]
        columns = np.r_[shown, 0 * extra], values, amount, raw
        held.append(_Held(pinned.pin, f"{body.key}: pin[{number}]", body.from_original(pinned.pivot), *columns))
    return held


def _independent(held: list[_Held], track: Ints, rows: sparse.csr_array) -> Ints:
    """Pin by pin, the points that add something, by QR with pivoting. A pin that cannot move as it asks is refused."""
    span, owners, kept = np.zeros((rows.shape[1], 0)), np.zeros(0, np.int64), []
    for index, pinned in enumerate(held):
        members = np.flatnonzero(track == index)
        columns = rows[members].toarray().T
        known = span.T @ columns
        q, r, order = scipy.linalg.qr(columns - span @ known, mode="economic", pivoting=True)
        rank = np.count_nonzero(np.abs(r.diagonal()) > INDEPENDENT)
        if not rank:
            if np.linalg.norm(columns, axis=0).max() <= INDEPENDENT:
                raise InputError(
                    f"{pinned.name} conflicts with a bone, which holds that place; move it, or soften the bone"
                )
            rival = held[owners[np.abs(known).max(axis=1).argmax()]]
            if rival.pin.keyframes != pinned.pin.keyframes:
                other = rival.name.rpartition(" ")[2]
                raise InputError(f"{pinned.name} conflicts with {other}; move them apart, or raise the resolution")
        span, owners = np.c_[span, q[:, :rank]], np.r_[owners, np.full(rank, index)]
        kept.append(members[order[:rank]])
    return np.concatenate(kept)
