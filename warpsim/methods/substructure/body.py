"""One body prepared on the host: its domains' modes and interfaces, and their stiffness."""

from dataclasses import replace

import numpy as np

from warpsim.arrays import Flags, Floats, Ints
from warpsim.cache import cached
from warpsim.errors import InputError, notice
from warpsim.fem.calibration import relaxation_time, stiffening
from warpsim.fem.materials import assign_materials
from warpsim.geometry.exact_proxy import exact_proxy
from warpsim.geometry.soup import clean_soup
from warpsim.kernels.reduced.domain_trees import ARTICULATED, AT_CENTRE, AT_INTERFACE
from warpsim.meshing.volumes import body_volume
from warpsim.methods.substructure.cutting import cut_limbs
from warpsim.methods.substructure.frequencies import RestTree
from warpsim.methods.substructure.limb import Interface, Limb, spatial_inertia
from warpsim.methods.substructure.parts import PartTree, has_parts
from warpsim.reduced.bases import ModalBasis, Vibrations
from warpsim.reduced.material_mesh import MaterialMesh, add_constraints, is_wide, vertex_pins
from warpsim.reduced.model import DomainModel, ReducedModel, RootMotion
from warpsim.scene.reduced import MOST_NONLINEAR_MODES
from warpsim.scene.resolved import PlacedBody

LUMPINGS = {"articulated": ARTICULATED, "interface": AT_INTERFACE, "centre": AT_CENTRE}
FEWEST_MODES, USUAL_MODES = 8, 16  # by default, of the smallest and of the largest domains


@cached
def prepare_body(body: PlacedBody, gravity: Floats) -> ReducedModel:
    settings, pinned = body.settings, np.zeros(len(body.points), bool)
    pins = vertex_pins(body)
    clamp = next((pin for pin in pins if is_wide(body.points[pin.vertices])), None)
    drive = RootMotion(clamp.pin, clamp.pivot) if clamp else None
    pinned[clamp.vertices if clamp else []] = True
    soup = clean_soup(body.points, body.asset.triangles) if body.asset.tets is None and not settings.domains else None
    if soup and has_parts(soup):
        for key in ("meshing", "glue"):
            if getattr(settings, key) is not None:
                notice(f"{body.key}.{key} has no effect on separate parts; give 'domains' to mesh them as one")
        parts = PartTree(body, soup, pinned)
        domains, young, frequencies = _domains(body, parts.limbs, drive, gravity, by_size=True)
        visible, proxy, touching = parts.skins(domains)
        volumes = [
            domain.scale**3 * kind.volume.corner_volume.sum() for domain, kind in zip(domains, parts.kinds, strict=True)
        ]
        elements = sum(len(kind.volume.tets) for kind in parts.kinds)
        spacing = np.median([part.size for part in parts.parts]) / 3.0
        if body.exact:
            proxy = exact_proxy(body.asset, settings.scale, float(spacing), watched=False)
            proxy, touching = replace(proxy, points=body.points[proxy.vertex]), visible.at(proxy.vertex)
        hertz = tuple(frequencies.tolist())
        model = ReducedModel(domains, visible, proxy, touching, float(spacing), sum(volumes), elements, young, hertz)
    else:
        local = body_volume(body, watched=False)
        volume = replace(local, nodes=body.to_world(local.nodes))
        materials = assign_materials(body, volume.nodes[volume.tets].mean(axis=1), volume.regions)
        mesh = MaterialMesh(volume, materials, settings.elements == "enhanced")
        held = clamp.nodes(volume, volume.visible[clamp.vertices]) if clamp else np.zeros(len(volume.nodes), bool)
        limbs, nodes = cut_limbs(body, mesh, held)
        drive = None if limbs[0].material.floats else drive
        domains, young, frequencies = _domains(body, limbs, drive, gravity, by_size=False)
        model = mesh.model(body, mesh.sharing(domains, nodes), young, frequencies, linear=False)
    model.lumping = LUMPINGS[settings.subtree]
    model.sag_free = settings.sag_free and bool(drive)
    if settings.sag_free and not drive:
        notice(f"{body.key}.sag_free has no effect on a substructure with no pin round its root; give it one")
    add_constraints(body, model, pins, {(settings.pin.index(clamp.pin), 0)} if clamp and drive else set())
    return model


def _domains(
    body: PlacedBody, limbs: list[Limb], drive: RootMotion | None, gravity: Floats, by_size: bool
) -> tuple[list[DomainModel], float, Floats]:
    """A body's domains, its Young's modulus and its lowest frequencies."""
    subtrees = np.array([limb.moments() for limb in limbs])
    chosen = _selections(body, limbs, subtrees[:, 3, :3] / subtrees[:, 3, 3:])
    counts, children = _mode_counts(body, limbs, subtrees[:, 3, 3], chosen), [list[int]() for _ in limbs]
    for index in range(len(limbs) - 1, 0, -1):
        subtrees[limbs[index].parent] += subtrees[index]
        children[limbs[index].parent].append(index)
    interfaces = {index: Interface(limb, limbs[limb.parent]) for index, limb in enumerate(limbs) if index}
    squeezable = np.full(len(limbs), body.squeezable and not by_size and body.settings.modes is None)
    for table, selected in zip(body.settings.domain, chosen, strict=True):
        squeezable[selected] &= table.modes is None
    shapes: dict[tuple[int, int], ModalBasis] = {}
    domains, twists = list[DomainModel](), list[Floats]([np.zeros((6, 0))])
    for index, (limb, count) in enumerate(zip(limbs, counts, strict=True)):
        if (id(limb.material), count) not in shapes:
            carried = [_carried(limb, limbs[child], interfaces[child], subtrees[child]) for child in children[index]]
            shapes[id(limb.material), count] = _shape(
                Vibrations(limb.material, np.hstack(carried) if carried else None), count, squeezable[index]
            )
        domains.append(
            DomainModel(shapes[id(limb.material), count], limb.origin, limb.turn, limb.scale, parent=limb.parent)
        )
        if index:
            above = domains[limb.parent]
            domains[-1].interface = interfaces[index].table(above.shape.rows, above.scale)
            twists.append(np.kron(np.diag([above.scale, 1.0]), above.turn) @ interfaces[index].twists(above.shape.rows))
    domains[0].drive = drive
    tree = RestTree(domains, twists, subtrees)
    young, frequencies = _calibrate(body, tree, domains, subtrees, chosen, gravity, by_size)
    for domain, limb, hertz in zip(domains, limbs, tree.own_frequencies().tolist(), strict=True):
        domain.names, domain.region, domain.hertz = limb.names, limb.region, hertz
        domain.relaxation = relaxation_time(limb.damping, frequencies[0]) if len(frequencies) else 0.0
    return domains, young, frequencies


def _selections(body: PlacedBody, limbs: list[Limb], centres: Floats) -> list[Flags]:
    found = []
    for index, table in enumerate(body.settings.domain):
        try:
            found.append(table.chooses(centres, [limb.names for limb in limbs], [limb.region for limb in limbs]))
        except InputError as error:
            raise InputError(f"domain[{index}] {error}") from None
    return found


def _mode_counts(body: PlacedBody, limbs: list[Limb], masses: Floats, chosen: list[Flags]) -> Ints:
    """Each domain's number of modes, by the logarithm of its mass. Instances get one count, so that they share their
    modes.
    """
    kind = np.unique([id(limb.material) for limb in limbs], return_inverse=True)[1]
    size = (np.bincount(kind, np.log(masses)) / np.bincount(kind))[kind]
    counts = np.maximum(USUAL_MODES + 1.3 * (size - size.max()), FEWEST_MODES)
    if (total := body.settings.modes) is not None:
        if total > MOST_NONLINEAR_MODES * len(limbs):
            raise InputError(
                f"modes: {total} are more than {MOST_NONLINEAR_MODES} for each of its {len(limbs)} domains; "
                "lower it, or raise 'domains'"
            )
        counts *= total / counts.sum()
    counts = np.rint(counts).astype(np.int64).clip(max=MOST_NONLINEAR_MODES)
    for table, selected in zip(body.settings.domain, chosen, strict=True):
        counts[selected] = counts[selected] if table.modes is None else table.modes
    return np.minimum(counts, [limb.material.most_modes for limb in limbs])


def _carried(limb: Limb, child: Limb, interface: Interface, subtree: Floats) -> Floats:
    """(3 nodes, 6): B with B B^T the mass matrix of a rigid subtree, at the limb's own scale."""
    to_world = np.kron(np.diag([limb.scale, 1.0]), limb.turn)
    values, vectors = np.linalg.eigh(to_world.T @ spatial_inertia(subtree, child.origin) @ to_world / limb.scale**5)
    carried = np.zeros((len(limb.material.nodes), 3, 6))
    carried[interface.nodes] = interface.fit.mT @ (vectors * np.sqrt(values.clip(0.0)))
    return carried.reshape(-1, 6)


def _shape(vibrations: Vibrations, count: int, squeezable: bool) -> ModalBasis:
    """Half are linear modes; the rest are the main components of their derivatives, of which the slow weigh most."""
    values, modes = vibrations.lowest(count)
    linear = (count + 1) // 2
    if count > 1:
        root, basis = np.sqrt(vibrations.mass)[:, None], vibrations.orthonormal(modes[:, :linear])[0]
        # Each mode as it would be swung by a like force on it
        derivatives = vibrations.derivatives(modes[:, :linear] * np.sqrt(values[0] / values[:linear]))
        others = np.c_[
            derivatives / np.linalg.norm(root * derivatives, axis=0).max(),
            1e-4 * vibrations.orthonormal(modes)[0][:, linear:],
        ]
        others -= basis @ ((root**2 * basis).T @ others)
        modes = np.c_[basis, np.linalg.svd(root * others, full_matrices=False)[0][:, : count - linear] / root]
    modes = vibrations.orthonormal(modes)[0]
    return vibrations.shape(vibrations.with_squeezing(modes) if squeezable else modes, nonlinear=True)


def _calibrate(
    body: PlacedBody,
    tree: RestTree,
    domains: list[DomainModel],
    subtrees: Floats,
    chosen: list[Flags],
    gravity: Floats,
    by_size: bool,
) -> tuple[float, Floats]:
    """Only factors on the prepared energies change."""
    given = body.settings.material

    def stiffen(factors: Floats | float) -> None:
        for domain, factor in zip(domains, np.broadcast_to(factors, len(domains)), strict=True):
            domain.stiffening *= float(factor) if domain.shape.modes else 1.0

    young = given.modulus or 1.0
    if given.modulus is None and any(domain.shape.modes for domain in domains):
        if by_size:  # each subtree sags by a like share of its size
            reach = [
                np.sqrt(np.trace(spatial_inertia(subtree, d.origin)[3:, 3:]) / subtree[3, 3])
                for subtree, d in zip(subtrees, domains, strict=True)
            ]
            stiffen(1.0 / (reach * np.square(tree.own_frequencies().clip(max=1e100))))
        stiffen(stiffening(body, gravity, tree.frequencies()[0]))
        young = next(domain.stiffening for domain in domains if domain.shape.modes)
    for table, selected in zip(body.settings.domain, chosen, strict=True):
        if table.frequency:
            stiffen(np.where(selected, np.square(table.frequency / tree.own_frequencies()), 1.0))
    return young, tree.frequencies()
