"""A body's tetrahedra and materials, before they are cut into domains; and the keys that both methods read alike."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, spread_out, totals
from warpsim.assets.model import TET_FACES
from warpsim.errors import InputError, about
from warpsim.fem.materials import Materials
from warpsim.geometry.graphs import sharing_pairs
from warpsim.geometry.proxy import Proxy, coarse_surface
from warpsim.geometry.volume import Embedding, Volume, embed_at_nodes, tet_volumes
from warpsim.reduced.model import Actuator, Domain, Model, Sharing, Spring
from warpsim.reduced.shapes import Material
from warpsim.scene.placement import PlacedBody
from warpsim.scene.selections import Pin

SPRINGS_PER_DOMAIN = 6


@dataclass(frozen=True)
class Tissue:
    volume: Volume  # in world space
    materials: Materials

    @property
    def corner_mass(self) -> Floats:
        return self.volume.corner_volume * self.materials.density[:, None]

    @property
    def mass(self) -> Floats:
        return totals(self.volume.tets.ravel(), self.corner_mass.ravel(), len(self.volume.nodes))

    def moduli(self) -> tuple[Floats, Floats]:
        """mu and lambda, times each tetrahedron's volume of material."""
        weight, (mu, lam) = (
            np.abs(tet_volumes(self.volume.nodes, self.volume.tets)) * self.volume.fill,
            self.materials.lame(),
        )
        return mu * weight, lam * weight

    def neighbours(self) -> Ints:
        """The pairs of tetrahedra that share a face."""
        return sharing_pairs(np.sort(self.volume.tets[:, TET_FACES].reshape(-1, 3), axis=1)) // 4

    def cut(
        self, tets: Ints, share: Floats, elastic: Flags, held: Flags, origin: Floats | None = None
    ) -> tuple[Material, Ints, Floats]:
        """A share of some tetrahedra, of which those that are not `elastic` only ride on the frame.

        Returns it with its nodes of the whole mesh, and its origin, by default its centre of mass.
        """
        nodes, local = np.unique(self.volume.tets[tets], return_inverse=True)
        local = local.reshape(-1, 4)
        mass = totals(local.ravel(), (self.corner_mass[tets] * share[:, None]).ravel())
        origin = np.average(self.volume.nodes[nodes], axis=0, weights=mass) if origin is None else origin
        mu, lam = ((modulus[tets] * share)[elastic] for modulus in self.moduli())
        return Material(self.volume.nodes[nodes] - origin, local[elastic], mu, lam, mass, held[nodes]), nodes, origin

    def sharing(self, domains: list[Domain], nodes: list[Ints]) -> Sharing:
        """A node follows each domain by that one's share of its mass."""
        rows, masses = np.concatenate(nodes), np.concatenate([domain.shape.node_mass for domain in domains])
        columns, shape = (
            np.repeat(np.arange(len(nodes)), [len(own) for own in nodes]),
            (len(self.volume.nodes), len(nodes)),
        )
        return Sharing(domains, nodes, sparse.csc_array((masses / totals(rows, masses)[rows], (rows, columns)), shape))

    def model(self, body: PlacedBody, sharing: Sharing, young: float, frequencies: Floats) -> Model:
        volume, spacing = self.volume, max(body.size / body.settings.modal.proxy, self.volume.spacing)
        proxy, touching = coarse_proxy(volume, spacing)
        nodes = sharing.blend(volume.nodes, embed_at_nodes(np.arange(len(volume.nodes))))
        return Model(
            domains=sharing.domains,
            visible=sharing.blend(body.points, volume.visible),
            proxy=proxy,
            touching=sharing.blend(proxy.points, touching),
            spacing=spacing,
            volume=float(volume.corner_volume.sum()),
            elements=len(volume.tets),
            young=young,
            frequencies_hz=tuple(frequencies.tolist()),
            structure=(nodes, volume.tets),
        )

    def pinned(self, body: PlacedBody, pin: Pin) -> Flags:
        """The nodes that it contains, and those that carry a vertex that it holds."""
        held, carried = pin.contains(self.volume.nodes), self.volume.visible[pinned_vertices(body, pin)[0]]
        held[carried.nodes[np.abs(carried.weights) > 1e-6]] = True
        return held


def coarse_proxy(volume: Volume, spacing: float) -> tuple[Proxy, Embedding]:
    """Of a subset of the points of the volume's own."""
    fine = volume.proxy
    coarse, parent = coarse_surface(volume.touching.of(volume.nodes), fine.triangles, spacing, add_points=False)
    thickness = np.hypot(coarse.thickness, fine.thickness[coarse.vertex])
    return Proxy(coarse.points, coarse.triangles, fine.two_sided[parent], thickness, coarse.vertex), volume.touching[
        coarse.vertex
    ]


def pinned_vertices(body: PlacedBody, pin: Pin) -> tuple[Ints, Floats]:
    """And its pivot. A `point` means the nearest vertex."""
    index = body.settings.pin.index(pin)
    with about(f"pin[{index}]"):
        chosen = pin.chosen_vertices(body.points)
    if pin.point:
        distance, nearest = KDTree(body.points).query(pin.point)
        chosen[nearest] |= distance < 0.5 * body.size
    return np.flatnonzero(chosen), pin.pivot_among(body.points[chosen], body.points, index)


def is_wide(points: Floats) -> bool:
    """Whether they fix a frame, and not just a line."""
    sizes = np.linalg.svd(points - points.mean(axis=0), compute_uv=False) if len(points) > 2 else np.zeros(2)
    return bool(sizes[1] > 0.01 * sizes[0])


def add_fittings(body: PlacedBody, model: Model, clamps: set[tuple[int, int]]) -> None:
    """Springs for the pins, but where a (pin, domain) is in `clamps`; and actuators."""
    blend = model.visible
    strongest = blend.domain[np.lexsort((blend.weight, blend.point))][np.cumsum(np.bincount(blend.point)) - 1]
    for index, pin in enumerate(body.settings.pin):
        vertices, pivot = pinned_vertices(body, pin)
        for domain in np.unique(strongest[vertices]):
            if (index, domain) not in clamps:
                for vertex in spread_out(body.points, vertices[strongest[vertices] == domain], SPRINGS_PER_DOMAIN):
                    model.springs.append(Spring(model.site_of(vertex), pin, pivot, body.points[vertex]))
    for index, own in enumerate(body.settings.actuator):
        vertices = np.asarray(KDTree(body.points).query(np.array(own.points))[1])
        if len(np.unique(body.points[vertices], axis=0)) < 3:
            raise InputError(f"actuator[{index}].points: two are nearest to one vertex; move them apart, onto the body")
        model.actuators.append(
            Actuator(tuple(map(model.site_of, vertices)), np.array(own.force), own.frequency, np.radians(own.phase))
        )
