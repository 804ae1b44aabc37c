"""One body prepared on the host: its tetrahedra in world space, materials, masses, pins and start state."""

from dataclasses import dataclass, replace

import numpy as np

from warpsim.arrays import Flags, Floats, Ints
from warpsim.cache import cached
from warpsim.contact.surface import Piece, Surface
from warpsim.errors import InputError, about
from warpsim.fem.materials import Materials, assign_materials
from warpsim.fem.modes import lowest_frequency
from warpsim.fem.operators import lumped
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.meshing import body_volume
from warpsim.geometry.volume import OUTSIDE, Volume, embed_nearest, tet_volumes
from warpsim.limits import MOST_TETS, check_count
from warpsim.methods.points import flight
from warpsim.methods.projective.ragdoll import ragdoll_skeleton
from warpsim.methods.projective.skeleton import Skeleton, with_written
from warpsim.methods.protocol import BodyInfo
from warpsim.scene.implied import shape_keeping_frequency
from warpsim.scene.method_keys import is_ragdoll
from warpsim.scene.placement import PlacedBody

RAGDOLL_CELLS = 320
LIMP = 2.5  # Young's modulus of flesh on bones, over density * gravity * size
BONE_STIFFNESS = 30.0  # over the flesh's, where only the lowest mode is estimated


@dataclass(frozen=True)
class Flesh:
    body: PlacedBody
    volume: Volume  # in world space
    materials: Materials
    weight: Floats  # each tetrahedron's volume of material
    relaxation: Floats  # each tetrahedron's viscosity over its stiffness, s
    mass: Floats
    island: Ints
    pin: Ints  # the pin that holds each node, or -1
    pivots: list[Floats]
    skeleton: Skeleton | None
    soft: Flags  # the tetrahedra that are not wholly within one bone
    info: BodyInfo

    def surface(self) -> Surface:
        volume = self.volume
        proxy, piece = (
            replace(volume.proxy, points=volume.touching.of(volume.nodes)),
            Piece.of_body(self.body, volume.spacing),
        )
        return Surface.of(proxy, piece, self.island[volume.touching.nodes[:, 0]], self.island[-1] + 1)

    def motion(self, time: float, gravity: Floats) -> Floats:
        """As `flight` gives it, but for pinned nodes."""
        rest = self.volume.nodes
        return np.where(
            self.pin[:, None] >= 0, [rest, 0.0 * rest], flight(self.body.settings, rest, self.mass, time, gravity)
        )


def prepare_fleshes(bodies: list[PlacedBody], gravity: Floats) -> list[Flesh]:
    """Copies share all that their original was given, but its place."""
    made = {body: prepare_body(body, gravity) for body in dict.fromkeys(body.original for body in bodies)}
    with about("the scene"):
        tets = sum(len(made[body.original].weight) for body in bodies)
        check_count(tets, MOST_TETS, "tetrahedra of method 'projective'", "lower 'count' or 'resolution'")

    def moved(flesh: Flesh, copy: PlacedBody) -> Flesh:
        volume = replace(flesh.volume, nodes=copy.from_original(flesh.volume.nodes))
        return replace(flesh, body=copy, volume=volume, pivots=[copy.from_original(pivot) for pivot in flesh.pivots])

    return [moved(made[body.template], body) if body.template else made[body] for body in bodies]


@cached
def prepare_body(body: PlacedBody, gravity: Floats) -> Flesh:
    with about(body.key):
        local = body_volume(body, RAGDOLL_CELLS) if is_ragdoll(body.settings, body.asset) else body_volume(body)
        materials = assign_materials(body, body.to_world(local.nodes)[local.tets].mean(axis=1), local.regions)
        volume = replace(local, nodes=body.to_world(local.nodes))
        pin, pivots = _pinned_nodes(body, volume)
    count = len(volume.nodes)
    weight = tet_volumes(local.nodes, local.tets) * local.fill
    mass = lumped(count, volume.tets, volume.corner_volume * materials.density[:, None])
    island = components(count, ring_links(volume.tets))
    with about(body.key):
        skeleton = _skeleton(body, local, volume, mass, pin)
    owners = skeleton.owner[volume.tets] if skeleton else np.full(volume.tets.shape, -1)
    soft = (owners.min(axis=1) < 0) | (np.ptp(owners, axis=1) > 0)

    given = body.settings.material
    if skeleton and given.young is None and not (given.frequency and soft.any()):
        limp = LIMP * given.density * (float(np.linalg.norm(gravity)) or 9.81) * body.size
        given, materials = given.model_copy(update={"young": limp}), replace(materials, young=limp * materials.young)
    young, frequency = given.young or 1.0, None
    if soft.any() and (given.young is None or materials.damping.any()):
        mu, lam = (modulus * np.where(soft, 1.0, BONE_STIFFNESS) for modulus in materials.lame())
        frequency = lowest_frequency(local.nodes, local.tets, mu * weight, lam * weight, mass, pin < 0, island)
    if given.young is None and frequency:
        wanted = given.frequency or shape_keeping_frequency(body.size, float(np.linalg.norm(gravity)))
        young, frequency = (wanted / frequency) ** 2, wanted
        materials = replace(materials, young=materials.young * young)
    # Stiffness-proportional damping beta K gives a mode the ratio beta omega / 2.
    relaxation = materials.damping / (np.pi * frequency) if frequency else np.zeros(len(weight))
    info = BodyInfo("projective", float(mass.sum()), len(weight), young, (frequency,) if frequency else ())
    part = np.zeros_like(island) if skeleton else island
    return Flesh(body, volume, materials, weight, relaxation, mass, part, pin, pivots, skeleton, soft, info)


def _skeleton(body: PlacedBody, local: Volume, placed: Volume, mass: Floats, pin: Ints) -> Skeleton | None:
    ragdoll = is_ragdoll(body.settings, body.asset)
    if not (ragdoll or body.settings.bone or body.settings.joint):
        return None
    start = ragdoll_skeleton(body, local, mass) if ragdoll else Skeleton([], np.full(len(mass), -1), [])
    skeleton = with_written(start, body, placed)
    if len(both := np.flatnonzero((pin >= 0) & (skeleton.owner >= 0))):
        node = both[0]
        held = skeleton.names[skeleton.owner[node]]
        raise InputError(f"pin[{pin[node]}] holds bone '{held}'; join that to the world, or make it kinematic")
    return skeleton


def _pinned_nodes(body: PlacedBody, volume: Volume) -> tuple[Ints, list[Floats]]:
    """A pin holds the nodes that it contains, and those that carry a visible vertex that it contains."""
    holder = np.full(len(volume.nodes), -1)
    pivots = []
    for index, pin in enumerate(body.settings.pin):
        with about(f"pin[{index}]"):
            chosen = pin.chosen_vertices(body.points)
        held = pin.contains(volume.nodes)
        anchors = body.points[chosen] if chosen.any() else volume.nodes[held]
        at_point = embed_nearest(np.reshape(pin.point or (), (-1, 3)), volume.nodes, volume.tets)
        at_point = at_point[at_point.weights.min(axis=1) > -OUTSIDE]
        pivots.append(pin.pivot_among(np.r_[anchors, at_point.of(volume.nodes)], body.points, index))
        for carried in (volume.visible[chosen], at_point):
            held[carried.nodes[np.abs(carried.weights) > 1e-6]] = True
        holder[held] = index
    return holder, pivots
