"""A body's tetrahedra and materials, before they are cut into domains; and the keys that both methods read alike."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, spread_out, totals
from warpsim.assets.model import TET_FACES
from warpsim.errors import InputError
from warpsim.fem.elasticity import Elasticity
from warpsim.fem.materials import Materials
from warpsim.forces.pins import Pinned, select_pins
from warpsim.geometry.graphs import sharing_pairs
from warpsim.geometry.proxy import Proxy, coarse_surface
from warpsim.geometry.volume import Embedding, Volume, embed_at_nodes, tet_volumes
from warpsim.reduced.bases import DomainMesh
from warpsim.reduced.model import AnchoredActuator, DomainModel, PinSpring, ReducedModel, Sharing, SolidMesh
from warpsim.scene.resolved import PlacedBody

SPRINGS_PER_DOMAIN = 6  # three fix a frame, and the rest hold its modes


@dataclass(frozen=True)
class MaterialMesh:
    volume: Volume  # in world space
    materials: Materials
    enhanced: bool

    @property
    def corner_mass(self) -> Floats:
        return self.volume.corner_volume * self.materials.density[:, None]

    @property
    def mass(self) -> Floats:
        return totals(self.volume.tets.ravel(), self.corner_mass.ravel(), len(self.volume.nodes))

    def moduli(self) -> tuple[Floats, Floats]:
        """mu and lambda, times each tetrahedron's volume of material."""
        weight = np.abs(tet_volumes(self.volume.nodes, self.volume.tets)) * self.volume.fill
        mu, lam = self.materials.lame()
        return mu * weight, lam * weight

    def neighbours(self) -> Ints:
        """The pairs of tetrahedra that share a face."""
        return sharing_pairs(np.sort(self.volume.tets[:, TET_FACES].reshape(-1, 3), axis=1)) // 4

    def cut(
        self, tets: Ints, share: Floats, elastic: Flags, held: Flags, origin: Floats | None = None
    ) -> tuple[DomainMesh, Ints, Floats]:
        """A share of some tetrahedra, of which those that are not `elastic` only ride on the frame. It splits no cell.

        Returns it with its nodes of the whole mesh, and its origin, by default its centre of mass.
        """
        nodes, local = np.unique(self.volume.tets[tets], return_inverse=True)
        local = local.reshape(-1, 4)
        mass = totals(local.ravel(), (self.corner_mass[tets] * share[:, None]).ravel())
        origin = np.average(self.volume.nodes[nodes], axis=0, weights=mass) if origin is None else origin
        volume, weight = self.volume, totals(tets, share * elastic, len(self.volume.tets))
        mu, lam = (weight * modulus for modulus in self.moduli())
        elasticity = Elasticity.of(volume.nodes, volume.tets, volume.cells, mu, lam, self.enhanced).on_nodes(nodes)
        return DomainMesh(volume.nodes[nodes] - origin, elasticity, mass, held[nodes]), nodes, origin

    def sharing(self, domains: list[DomainModel], nodes: list[Ints]) -> Sharing:
        """A node follows each domain by that one's share of its mass."""
        rows, masses = np.concatenate(nodes), np.concatenate([domain.shape.node_mass for domain in domains])
        columns = np.repeat(np.arange(len(nodes)), [len(node) for node in nodes])
        shape = (len(self.volume.nodes), len(nodes))
        return Sharing(domains, nodes, sparse.csc_array((masses / totals(rows, masses)[rows], (rows, columns)), shape))

    def model(
        self, body: PlacedBody, sharing: Sharing, young: float, frequencies: Floats, linear: bool
    ) -> ReducedModel:
        """`linear` modes have the modulus `young` in their own stiffness, and others in their domain's `stiffening`."""
        stiffening = young if linear and not body.settings.material.modulus else 1.0
        volume, spacing = self.volume, max(body.size / body.settings.modal.proxy, self.volume.spacing)
        proxy, touching = replace(volume.proxy, points=volume.touching.of(volume.nodes)), volume.touching
        if not body.exact:
            proxy, touching = coarse_proxy(volume, spacing)
        nodes = sharing.skin(volume.nodes, embed_at_nodes(np.arange(len(volume.nodes))))
        return ReducedModel(
            domains=sharing.domains,
            visible=sharing.skin(body.points, volume.visible),
            proxy=proxy,
            touching=sharing.skin(proxy.points, touching),
            spacing=spacing,
            volume=float(volume.corner_volume.sum()),
            elements=len(volume.tets),
            young=young,
            frequencies_hz=tuple(frequencies.tolist()),
            structure=(nodes, volume.tets),
            solid=SolidMesh(volume, self.materials, self.enhanced, sharing, linear, stiffening),
        )


def coarse_proxy(volume: Volume, spacing: float, whole: float = 0.0) -> tuple[Proxy, Embedding]:
    """A coarser proxy, made of some of the points of the volume's own."""
    fine = volume.proxy
    coarse, parent = coarse_surface(volume.touching.of(volume.nodes), fine.triangles, spacing, False, whole)
    thickness = np.hypot(coarse.thickness, fine.thickness[coarse.vertex])
    return Proxy(coarse.points, coarse.triangles, fine.two_sided[parent], thickness, coarse.vertex), volume.touching[
        coarse.vertex
    ]


def vertex_pins(body: PlacedBody) -> list[Pinned]:
    """A `point` means the nearest vertex."""

    def nearest(point: Floats) -> Floats:
        distance, vertex = map(np.asarray, KDTree(body.points).query(point))
        return body.points[vertex[distance < 0.5 * body.size]]

    pins = select_pins(body.settings.pin, body.points, nearest)
    return [replace(pin, vertices=np.unique(pin.with_nearest(body.points))) for pin in pins]


def is_wide(points: Floats) -> bool:
    """Whether they fix a frame, and not just a line."""
    sizes = np.linalg.svd(points - points.mean(axis=0), compute_uv=False) if len(points) > 2 else np.zeros(2)
    return bool(sizes[1] > 0.01 * sizes[0])


def add_constraints(body: PlacedBody, model: ReducedModel, pins: list[Pinned], clamps: set[tuple[int, int]]) -> None:
    """Springs for the pins, but where a (pin, domain) is in `clamps`; and actuators."""
    skin = model.visible
    strongest = skin.domain[np.lexsort((skin.weight, skin.point))][np.cumsum(np.bincount(skin.point)) - 1]
    for index, pinned in enumerate(pins):
        vertices = pinned.vertices
        for domain in np.unique(strongest[vertices]):
            if (index, domain) not in clamps:
                for vertex in spread_out(body.points, vertices[strongest[vertices] == domain], SPRINGS_PER_DOMAIN):
                    model.springs.append(
                        PinSpring(model.anchor_of(vertex), pinned.pin, pinned.pivot, body.points[vertex])
                    )
    for index, table in enumerate(body.settings.actuator):
        vertices = np.asarray(KDTree(body.points).query(np.array(table.points))[1])
        if len(np.unique(body.points[vertices], axis=0)) < 3:
            raise InputError(f"actuator[{index}].points: two are nearest to one vertex; move them apart, onto the body")
        model.actuators.append(
            AnchoredActuator(
                tuple(map(model.anchor_of, vertices)), np.array(table.force), table.frequency, np.radians(table.phase)
            )
        )
