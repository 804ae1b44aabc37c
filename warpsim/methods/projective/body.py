"""One body prepared on the host: its tetrahedra in world space, materials, masses, pins and start state."""

from dataclasses import dataclass, replace

import numpy as np

from warpsim.arrays import Flags, Floats, Ints
from warpsim.cache import cached
from warpsim.contact.surface import ContactPart, Surface
from warpsim.errors import InputError, about
from warpsim.fem.calibration import relaxation_time, stiffening, wanted_frequency
from warpsim.fem.materials import Materials, assign_materials
from warpsim.fem.modes import body_frequency
from warpsim.fem.operators import lumped
from warpsim.forces.pins import select_pins, within
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.grid import DEFAULT_CELLS, expected_cells, fit_grid
from warpsim.geometry.soup import clean_soup
from warpsim.geometry.volume import Volume, embed_nearest, tet_volumes
from warpsim.meshing.volumes import body_volume
from warpsim.methods.point_masses import start_motion
from warpsim.methods.projective.ragdoll import ragdoll_skeleton
from warpsim.methods.projective.skeleton import Skeleton, with_written
from warpsim.protocol import BodyInfo
from warpsim.runtime.limits import MOST_TETS, check_count
from warpsim.scene.method_keys import is_ragdoll
from warpsim.scene.resolved import PlacedBody, prepare_each
from warpsim.solver.stepping import Stepping, kept_stiffness

RAGDOLL_CELLS = 320  # fewer than plain flesh, since the bones give the shape
LIMP = 2.5  # Young's modulus of flesh on bones, over density * gravity * size
BONE_STIFFNESS = 30.0  # over the flesh's, where only the lowest mode is estimated


@dataclass(frozen=True)
class TetBody:
    body: PlacedBody
    volume: Volume  # in world space
    materials: Materials
    weight: Floats  # each tetrahedron's volume of material
    relaxation: Floats  # each tetrahedron's viscosity over its stiffness, s
    mass: Floats
    component: Ints
    pin: Ints  # the pin that holds each node, or -1
    pivots: list[Floats]
    skeleton: Skeleton | None
    soft: Flags  # the tetrahedra of elements that are not wholly within one bone
    info: BodyInfo

    @property
    def is_flesh(self) -> Flags:
        """The nodes that neither a pin nor a bone holds."""
        return (self.pin < 0) & (self.skeleton.owner < 0 if self.skeleton else True)

    def surface(self) -> Surface:
        volume = self.volume
        proxy = replace(volume.proxy, points=volume.touching.of(volume.nodes))
        piece = ContactPart.of_body(self.body, volume.spacing)
        return Surface.of(proxy, piece, self.component[volume.touching.nodes[:, 0]], self.component[-1] + 1)

    def placed_as(self, body: PlacedBody) -> "TetBody":
        """The same flesh where another copy of it stands, or its original."""

        def moved(points: Floats) -> Floats:
            return body.from_original(self.body.to_original(points) if self.body.template else points)

        volume = replace(self.volume, nodes=moved(self.volume.nodes))
        return replace(self, body=body, volume=volume, pivots=[moved(pivot) for pivot in self.pivots])

    def kept_stiffness(self, h: float) -> float:
        return 1.0 if self.pivots or self.skeleton else kept_stiffness(self.info.frequencies_hz, h, self.body)

    def motion(self, stepping: Stepping) -> Floats:
        """The start state as `start_motion` gives it, but with pinned nodes at rest."""
        rest = self.volume.nodes
        flying = start_motion(self.body.settings, rest, self.mass, stepping)
        return np.where(self.pin[:, None] >= 0, [rest, 0.0 * rest] * 2, flying)


def _check_tets(count: float) -> None:
    with about("the scene"):
        check_count(count, MOST_TETS, "tetrahedra of method 'projective'", "lower 'count' or 'resolution'")


def _fewest_tets(body: PlacedBody) -> float:
    """A lower bound on the tetrahedra that a stated resolution gives, found without meshing."""
    if body.asset.tets is not None or not body.settings.resolution:
        return 0.0
    soup = clean_soup(body.asset.points * body.settings.scale, body.asset.triangles)
    fit_grid(soup, body.settings.resolution)  # which has limits of its own
    return 5.0 * expected_cells(soup, body.settings.resolution)


def prepare_fleshes(bodies: list[PlacedBody], gravity: Floats) -> list[TetBody]:
    """Copies share all that their original was given, but its place."""
    _check_tets(sum(prepare_each(bodies, _fewest_tets)))
    made = prepare_each(bodies, lambda body: prepare_body(body, gravity))
    _check_tets(sum(len(flesh.weight) for flesh in made))
    return [flesh.placed_as(body) if body.template else flesh for flesh, body in zip(made, bodies, strict=True)]


@cached
def prepare_body(body: PlacedBody, gravity: Floats) -> TetBody:
    local = body_volume(body, RAGDOLL_CELLS if is_ragdoll(body.settings, body.asset) else DEFAULT_CELLS, watched=True)
    materials = assign_materials(body, body.to_world(local.nodes)[local.tets].mean(axis=1), local.regions)
    if body.settings.yield_strain and materials.is_rubber.any():
        raise InputError("yield_strain: rubber does not yield; remove it, or give the material 'young' and no 'model'")
    volume = replace(local, nodes=body.to_world(local.nodes))
    pin, pivots = _pinned_nodes(body, volume)
    count = len(volume.nodes)
    weight = tet_volumes(local.nodes, local.tets) * local.fill
    mass = lumped(count, volume.tets, volume.corner_volume * materials.density[:, None])
    component = components(count, ring_links(volume.tets))
    skeleton = _skeleton(body, local, volume, mass, pin)
    owners = skeleton.owner[volume.tets] if skeleton else np.full(volume.tets.shape, -1)
    soft = (owners.min(axis=1) < 0) | (np.ptp(owners, axis=1) > 0)
    soft = volume.by_cells(1.0 * soft) > 0

    given = body.settings.material
    if skeleton and given.modulus is None and not (given.frequency and soft.any()):
        limp = LIMP * given.density * (float(np.linalg.norm(gravity)) or 9.81) * body.size
        given, materials = given.model_copy(update={"young": limp}), replace(materials, young=limp * materials.young)
    young, frequency = given.modulus or 1.0, None
    if soft.any() and (given.modulus is None or materials.damping.any()):
        mu, lam = (modulus * np.where(soft, 1.0, BONE_STIFFNESS) for modulus in materials.lame())
        frequency = body_frequency(
            local, mu * weight, lam * weight, body.settings.elements == "enhanced", mass, pin < 0
        )
    if given.modulus is None and frequency:
        young = stiffening(body, gravity, frequency)
        frequency = wanted_frequency(body, gravity, body.settings.material)
        materials = replace(materials, young=materials.young * young)
    relaxation = relaxation_time(materials.damping, frequency) if frequency else np.zeros(len(weight))
    info = BodyInfo("projective", float(mass.sum()), len(weight), young, (frequency,) if frequency else ())
    part = np.zeros_like(component) if skeleton else component
    return TetBody(body, volume, materials, weight, relaxation, mass, part, pin, pivots, skeleton, soft, info)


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
    """The pin that holds each node, or -1; and each pin's pivot."""
    holder = np.full(len(volume.nodes), -1)
    pins = select_pins(body.settings.pin, body.points, within(volume.nodes, volume.tets), volume.nodes)
    for index, pin in enumerate(pins):
        holder[pin.nodes(volume, volume.visible[pin.vertices], embed_nearest(pin.point, volume.nodes, volume.tets))] = (
            index
        )
    return holder, [pinned.pivot for pinned in pins]
