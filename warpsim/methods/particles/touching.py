"""What particles collide by: the visible surface that they carry, or else their ellipsoids."""

from dataclasses import dataclass, replace

import numpy as np
import warp as wp
from scipy.spatial import KDTree

from warpsim.arrays import Floats, offsets, totals
from warpsim.contact.jacobians import launch_following
from warpsim.contact.surface import ContactPart, ProxyViews, Surface
from warpsim.geometry.exact_proxy import exact_proxy, lined, needs_lining
from warpsim.geometry.proxy import Proxy, coarse_surface
from warpsim.geometry.volume import Embedding, embed_at_nodes
from warpsim.kernels.contact.proxies import Chosen, Flow
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.particles import touching as kernels
from warpsim.kernels.particles.bonds import Particles
from warpsim.methods.particles.graph import Graph, skin_weights
from warpsim.runtime.device import assemble, upload_records
from warpsim.scene.resolved import PlacedBody

CELL = 0.5  # of the particles' spacing, over which the skin between them bends
ROLLING_FRICTION = 0.025  # particles lie less evenly than cells do, so a ball of them needs more to stay where it is


@dataclass(frozen=True)
class SkinProxy:
    proxy: Proxy
    carried: Embedding


def skin_proxy(body: PlacedBody, graph: Graph) -> SkinProxy:
    proxy = exact_proxy(body.asset, body.settings.scale, CELL * graph.spacing, watched=True)
    proxy, carried = replace(proxy, points=body.points[proxy.vertex]), graph.visible[proxy.vertex]
    if needs_lining(proxy, CELL * graph.spacing):
        lining, parent = coarse_surface(proxy.points, proxy.triangles, CELL * graph.spacing)
        part = np.zeros(len(lining.points))
        part[lining.triangles] = graph.part[carried.nodes[proxy.triangles[parent], 0]] * 10.0 * body.diagonal
        tree = KDTree(np.c_[graph.centre, graph.part * 10.0 * body.diagonal])  # the nearest of its own part
        owner = np.array(tree.query(np.c_[lining.points, part])[1])
        carried = carried.followed_by(skin_weights(lining.points, owner, graph.centre, graph.bonds.pairs))
        proxy = lined(proxy, replace(lining, two_sided=proxy.two_sided[parent]))
    return SkinProxy(proxy, carried)


def body_surface(body: PlacedBody, graph: Graph, skin: SkinProxy | None, shape: Floats, area: Floats) -> Surface:
    """Where its original stands. `shape` and `area` are those of its ellipsoids."""
    count = int(graph.part[-1]) + 1
    piece = replace(ContactPart.of_body(body, graph.spacing, skin is not None), rolling_friction=ROLLING_FRICTION)
    if skin:
        return Surface.of(skin.proxy, piece, graph.part[skin.carried.nodes[:, 0]], count)
    centres = Proxy.of(graph.centre, np.zeros((0, 3), np.int64))
    reach = np.sqrt(np.linalg.eigvalsh(shape)[:, 2])
    return replace(Surface.of(centres, piece, graph.part, count), reach=reach, area=area)


class ParticleJacobian:
    """`inertia` and `stiffness` are those of all particles' centres."""

    def __init__(
        self, bodies: list[tuple[Graph, SkinProxy | None]], inertia: Floats, stiffness: Floats, iterate: Iterate
    ) -> None:
        self._iterate, first = iterate, offsets([len(graph.mass) for graph, _ in bodies])
        rows = [carriers(graph, skin) for graph, skin in bodies]
        particles = np.concatenate([row[0] + start for row, start in zip(rows, first, strict=False)])
        weights, arms, count = (np.concatenate([row[k] for row in rows]) for k in (1, 2, 3))
        self._proxy = assemble(
            kernels.ProxyCarriages,
            carriages=upload_records(kernels.Carriage, count=count, particles=particles, weights=weights, arms=arms),
            arms=wp.zeros((len(count), 4), wp.vec3),
        )
        crowd = np.maximum(totals(particles.ravel(), weights.ravel(), len(inertia)), 1.0)
        self.compliance: Floats = (weights / (inertia + stiffness)[particles]).sum(axis=1)
        self.inertia: Floats = (weights * (inertia / crowd)[particles]).sum(axis=1)
        self.movable = self.inertia > 0

    def place(self, particles: Particles, views: ProxyViews) -> None:
        placed = views.position, views.carried, views.shape, views.carried_turn
        launch(kernels.place, len(views.position), [particles, self._iterate.start, self._proxy, *placed])

    def follow(self, values: wp.array, aim: int, chosen: Chosen, flow: Flow) -> None:
        launch_following(kernels.follow, chosen, [self._proxy, chosen, values, aim, flow])

    def spread(self, chosen: Chosen, flow: Flow, gradient: wp.array) -> None:
        launch(kernels.spread, chosen.threads, [self._proxy, chosen, flow, self._iterate.delta, gradient])


def carriers(graph: Graph, skin: SkinProxy | None) -> tuple[np.ndarray, ...]:
    """Each point's particles, weights, arms and count."""
    carried = (skin.carried if skin else embed_at_nodes(np.arange(len(graph.mass)))).widened(4)
    arms = (skin.proxy.points if skin else graph.centre)[:, None] - graph.centre[carried.nodes]
    count = np.full(len(carried), 4 * bool(skin))
    return carried.nodes, carried.weights, np.pad(arms, ((0, 0), (0, 0), (0, 1))), count
