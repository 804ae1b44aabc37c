"""One body prepared on the host: its tetrahedra in world space, materials, masses, pins and start state."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, Ints
from warpsim.contact.surface import Piece, Surface
from warpsim.errors import about
from warpsim.fem.materials import Materials, assign_materials
from warpsim.fem.modes import lowest_frequency
from warpsim.fem.operators import lumped
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.meshing import body_volume
from warpsim.geometry.volume import OUTSIDE, Volume, embed_nearest, tet_volumes
from warpsim.methods.protocol import BodyInfo
from warpsim.scene.implied import shape_keeping_frequency
from warpsim.scene.placement import PlacedBody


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
    info: BodyInfo

    def surface(self) -> Surface:
        volume = self.volume
        proxy, piece = (
            replace(volume.proxy, points=volume.touching.of(volume.nodes)),
            Piece.of_body(self.body, volume.spacing),
        )
        return Surface.of(proxy, piece, self.island[volume.touching.nodes[:, 0]], self.island[-1] + 1)

    def motion(self, time: float, gravity: Floats) -> tuple[Floats, Floats]:
        """Node positions and velocities if the start state flew rigidly for `time`, which may be negative."""
        settings, rest = self.body.settings, self.volume.nodes
        centre = np.average(rest, axis=0, weights=self.mass)
        spin = np.array(settings.angular_velocity)
        arms = Rotation.from_rotvec(time * spin).apply((rest - centre) * settings.squash)
        positions = centre + time * (settings.velocity + 0.5 * time * gravity) + arms
        velocities = settings.velocity + time * gravity + np.cross(spin, arms)
        held = self.pin[:, None] >= 0
        return np.where(held, rest, positions), np.where(held, 0.0, velocities)


def prepare_fleshes(bodies: list[PlacedBody], gravity: Floats) -> list[Flesh]:
    """Copies share all that their original was given, but its place."""
    made = {body: _prepare(body, gravity) for body in dict.fromkeys(body.original for body in bodies)}

    def moved(flesh: Flesh, copy: PlacedBody) -> Flesh:
        volume = replace(flesh.volume, nodes=copy.from_original(flesh.volume.nodes))
        return replace(flesh, body=copy, volume=volume, pivots=[copy.from_original(pivot) for pivot in flesh.pivots])

    return [moved(made[body.template], body) if body.template else made[body] for body in bodies]


def _prepare(body: PlacedBody, gravity: Floats) -> Flesh:
    with about(body.key):
        local = body_volume(body)
        materials = assign_materials(body, body.to_world(local.nodes)[local.tets].mean(axis=1), local.regions)
        volume = replace(local, nodes=body.to_world(local.nodes))
        pin, pivots = _pinned_nodes(body, volume)
    count = len(volume.nodes)
    weight = tet_volumes(local.nodes, local.tets) * local.fill
    mass = lumped(count, volume.tets, volume.corner_volume * materials.density[:, None])
    island = components(count, ring_links(volume.tets))

    given = body.settings.material
    young, frequency = given.young or 1.0, None
    if given.young is None or materials.damping.any():
        mu, lam = materials.lame()
        frequency = lowest_frequency(local.nodes, local.tets, mu * weight, lam * weight, mass, pin < 0, island)
    if given.young is None and frequency:
        wanted = given.frequency or shape_keeping_frequency(body.size, float(np.linalg.norm(gravity)))
        young, frequency = (wanted / frequency) ** 2, wanted
        materials = replace(materials, young=materials.young * young)
    # Stiffness-proportional damping beta K gives a mode the ratio beta omega / 2.
    relaxation = materials.damping / (np.pi * frequency) if frequency else np.zeros(len(weight))
    info = BodyInfo("projective", float(mass.sum()), len(weight), young, (frequency,) if frequency else ())
    return Flesh(body, volume, materials, weight, relaxation, mass, island, pin, pivots, info)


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
