"""Pins as linear constraints C u = d on material points. The first guess meets them, and every direction keeps them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints
from warpsim.device import upload
from warpsim.errors import InputError, about
from warpsim.geometry.volume import OUTSIDE, embed_nearest
from warpsim.kernels import lattice_extras
from warpsim.linalg.factor import HostFactor
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.lattice.character import Character
from warpsim.methods.lattice.drive import Drive, Riders
from warpsim.scene.placement import PlacedBody
from warpsim.scene.selections import Pin
from warpsim.scene.tracks import upload_tracks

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
        self, bodies: list[PlacedBody], characters: list[Character], drive: Drive, matrix: sparse.csr_array, free: Flags
    ) -> None:
        """`free` marks the coarse functions that no bone holds, and `matrix` is the preconditioner's."""
        held = [own for index, body in enumerate(bodies) for own in _select(body, characters[index], index, drive)]
        vertices, amount, raw = (
            np.concatenate([getattr(own, key) for own in held]) for key in ("vertices", "amount", "raw")
        )
        values = sparse.csr_array(sparse.vstack([own.values for own in held]))
        track = np.repeat(np.arange(len(held)), [len(own.vertices) for own in held])
        kept = _independent(held, track, sparse.csr_array(sparse.diags_array(amount) @ values[:, free]))
        self._riders = Riders(drive, vertices[kept], values[kept], amount[kept], raw[kept])
        self._tracks, self._track = upload_tracks([(own.pin, own.pivot) for own in held]), upload(track[kept], int)
        self._anchors, self._guessed = wp.zeros(len(kept), wp.vec3d), wp.zeros(len(kept), wp.vec3d)
        self._riders.carry(self._anchors)

        # G = W (C W)^-1 with W = A^-1 C^T is the cheapest move of the lattice's vertices that moves one point by one.
        rows = self._riders.shares
        responses = HostFactor(matrix).solve((rows @ sparse.diags_array(1.0 * free)).T.toarray())
        moves = sparse.csr_array(np.linalg.solve((rows @ responses).T, responses.T).T)
        self._moves, self._transposed_moves = DeviceMatrix(moves), DeviceMatrix(moves.T)
        self._transposed, self._work = DeviceMatrix(rows.T), wp.zeros(len(kept), wp.vec4)

    def meet(self, time: wp.array, iterate: Any) -> None:
        self._riders.place(self._guessed)
        self._riders.add(iterate.delta, self._guessed)
        arguments = [self._tracks, time, self._track, self._anchors, self._guessed, self._work]
        wp.launch(lattice_extras.find_misses, len(self._work), arguments)
        self._moves.multiply(self._work, iterate.delta, keep=1.0)

    def project_force(self, force: wp.array) -> None:
        self._transposed_moves.multiply(force, self._work)
        self._transposed.multiply(self._work, force, keep=1.0, scale=-1.0)

    def project_move(self, move: wp.array) -> None:
        self._riders.matrix.multiply(move, self._work)
        self._moves.multiply(self._work, move, keep=1.0, scale=-1.0)


def _select(body: PlacedBody, character: Character, index: int, drive: Drive) -> list[_Held]:
    """Among the points of frame 0, as they would be in the original's place."""
    vertices = np.arange(*drive.player.first_vertex[index : index + 2])
    posed, space = wp.zeros(len(vertices), wp.vec3d), character.space
    drive.at_vertices(vertices).carry(posed)
    points, nodes = body.to_original(posed.numpy()), body.to_original(space.basis @ drive.coefficients(index))
    held = []
    for number, pin in enumerate(body.settings.pin):
        with about(f"{body.key}: pin[{number}]"):
            chosen = pin.chosen_vertices(points)
        inner = embed_nearest(np.reshape(pin.point or (), (-1, 3)), nodes, space.tets[space.occupied])
        inner = inner[inner.weights.min(axis=1) > -OUTSIDE]
        with about(body.key):
            pivot = body.from_original(pin.pivot_among(np.r_[points[chosen], inner.of(nodes)], points, number))
        own, extra = vertices[chosen], np.ones(len(inner), np.int64)
        to_all = sparse.eye_array(len(space.node), drive.count, k=drive.first[index])
        values = sparse.csr_array(sparse.vstack([drive.visible[own], space.values_at(inner) @ to_all]))
        columns = np.r_[own, 0 * extra], values, np.r_[drive.amount[own], extra], np.r_[drive.is_raw[own], extra > 0]
        held.append(_Held(pin, f"{body.key}: pin[{number}]", pivot, *columns))
    return held


def _independent(held: list[_Held], track: Ints, rows: sparse.csr_array) -> Ints:
    """Pin by pin, the points that add something, by QR with pivoting. A pin that cannot move as it asks is refused."""
    span, owners, kept = np.zeros((rows.shape[1], 0)), np.zeros(0, np.int64), []
    for index, own in enumerate(held):
        members = np.flatnonzero(track == index)
        columns = rows[members].toarray().T
        known = span.T @ columns
        q, r, order = scipy.linalg.qr(columns - span @ known, mode="economic", pivoting=True)
        rank = np.count_nonzero(np.abs(r.diagonal()) > INDEPENDENT)
        if not rank:
            if np.linalg.norm(columns, axis=0).max() <= INDEPENDENT:
                raise InputError(
                    f"{own.name} conflicts with a bone, which holds that place; move it, or soften the bone"
                )
            rival = held[owners[np.abs(known).max(axis=1).argmax()]]
            if rival.pin.keyframes != own.pin.keyframes:
                other = rival.name.rpartition(" ")[2]
                raise InputError(f"{own.name} conflicts with {other}; move them apart, or raise the resolution")
        span, owners = np.c_[span, q[:, :rank]], np.r_[owners, np.full(rank, index)]
        kept.append(members[order[:rank]])
    return np.concatenate(kept)
