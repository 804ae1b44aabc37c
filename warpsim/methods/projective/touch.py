"""The points by which flesh collides, and the contact springs that act on them."""

from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.contact.shapes import given_or_negative
from warpsim.device import assemble, upload
from warpsim.kernels import colliders, contact_energy, embedding
from warpsim.methods.projective.packing import Packed

# A spring is this many times stiffer than the flesh under it, unless that would make it this many times stiffer than
# the island's whole inertia. Stiffer springs let a body sink in less, but they are not in the prefactored matrix, so
# they cost iterations.
OVER_FLESH = 2.0
OVER_INERTIA = 10.0
MARGIN = 0.25  # of an edge


class Touch:
    def __init__(self, packed: Packed) -> None:
        points = packed.touching
        self._threads = 1 if wp.get_device().is_cpu else len(points)
        self._weights = upload(points.weights, wp.vec4d)
        self._skin = assemble(
            contact_energy.Skin,
            nodes=upload(points.nodes, wp.vec4i),
            weights=upload(points.weights, wp.vec4),
            island=upload(packed.island[points.nodes[:, 0]], int),
            stiffness=upload(_stiffness(packed), float),
        )
        counts = [len(flesh.volume.touching) for flesh in packed.fleshes]
        self.proxy = assemble(
            colliders.Proxy,
            position=wp.zeros(len(points), wp.vec3d),
            move=wp.zeros(len(points), wp.vec3),
            margin=upload(np.repeat([MARGIN * flesh.volume.spacing for flesh in packed.fleshes], counts), float),
            friction=upload(
                np.repeat([given_or_negative(flesh.body.settings.friction) for flesh in packed.fleshes], counts), float
            ),
        )

    def expose(self, position: wp.array, delta: wp.array) -> None:
        count = len(self._weights)
        wp.launch(embedding.interpolate, count, [self._skin.nodes, self._weights, position, self.proxy.position])
        wp.launch(contact_energy.expect_moves, count, [self._skin, delta, self.proxy])

    def add_gradient(self, contacts: Any, iterate: Any, search: Any) -> None:
        wp.launch(contact_energy.add_gradient, self._threads, [self._threads, contacts, self._skin, iterate, search])

    def update(self, contacts: Any, iterate: Any, last: bool) -> None:
        wp.launch(contact_energy.update, self._threads, [self._threads, self._skin, iterate, last, contacts])


def _stiffness(packed: Packed) -> Floats:
    nodes, weights = packed.touching.nodes, np.abs(packed.touching.weights)
    crowd = np.bincount(nodes.ravel(), weights.ravel(), len(packed.nodes))  # points that share each node
    flesh = (packed.inertia + packed.laplacian.diagonal()) / np.sqrt(np.maximum(crowd, 1.0))
    whole = np.bincount(packed.island, packed.inertia)[packed.island[nodes[:, 0]]]
    return 1.0 / ((weights / flesh[nodes]).sum(axis=1) / OVER_FLESH + 1.0 / (OVER_INERTIA * whole))
