"""One body prepared on the host: a domain for each bone or loose piece, with its linear modes (Sheth et al., Eq. 1)."""

from dataclasses import replace

import numpy as np

from warpsim.arrays import Flags, Floats, Ints, totals
from warpsim.cache import cached
from warpsim.errors import InputError, notice
from warpsim.fem.calibration import relaxation_time, stiffening
from warpsim.fem.materials import assign_materials
from warpsim.fem.modes import body_frequency
from warpsim.forces.pins import Pinned
from warpsim.geometry.graphs import components, ring_links
from warpsim.meshing.volumes import body_volume
from warpsim.methods.modal.bones import Subdomains, find_bones, point_joints
from warpsim.methods.modal.examples import example_moves
from warpsim.methods.modal.spheres import bd_trees
from warpsim.reduced.bases import LEAST_NEW, ModalBasis, Vibrations
from warpsim.reduced.material_mesh import MaterialMesh, add_constraints, is_wide, vertex_pins
from warpsim.reduced.model import DomainModel, ReducedModel, RootMotion
from warpsim.scene.articulation import Bone
from warpsim.scene.reduced import MOST_MODES
from warpsim.scene.resolved import PlacedBody

BODY_MODES, BONE_MODES = 16, 10  # joints do part of the bending
FEWEST_BD_TRIANGLES = 4000  # below this, refitting every box is as quick (tools/modal.py)
RIGID_YOUNG = 1e9  # Pa; what is reported of a body with no modes


@cached
def prepare_body(body: PlacedBody, gravity: Floats) -> ReducedModel:
    settings, local = body.settings, body_volume(body, watched=False)
    volume = replace(local, nodes=body.to_world(local.nodes))
    materials = assign_materials(body, volume.nodes[volume.tets].mean(axis=1), volume.regions)
    mesh = MaterialMesh(volume, materials, settings.elements == "enhanced")
    component = components(len(volume.nodes), ring_links(volume.tets))
    bones = find_bones(body, local, mesh.mass) if _has_bones(body) else None
    examples, pins = example_moves(body, volume), vertex_pins(body)
    pinned = [pin.nodes(volume, volume.visible[pin.vertices]) for pin in pins]
    shares = (
        bones.shares.T if bones else (component[volume.tets[:, 0]] == piece for piece in range(component.max() + 1))
    )
    neighbours, domains, nodes, clamps = mesh.neighbours(), [], [], set()
    for index, share in enumerate(shares):
        bone, tets = bones.settings[index] if bones else Bone(name="bone"), np.flatnonzero(share)
        held, drive = np.zeros(len(volume.nodes), bool), None
        elastic = _largest_piece(mesh, neighbours, share)[tets]
        if bones and (bone.kinematic or bone.keyframes):
            drive = RootMotion(bone, np.array(bone.pivot or bones.places[index]))
        elif (pin := _clamp(body, mesh, pins, pinned, tets[elastic & (share[tets] >= 0.5)])) is not None:
            held, drive = pinned[pin], RootMotion(pins[pin].pin, pins[pin].pivot)
            clamps.add((pin, index))
        material, piece_nodes, origin = mesh.cut(tets, share[tets].astype(float), elastic, held)
        asked = next(
            (count for count in (bone.modes, 0 if bone.kinematic else None, settings.modes) if count is not None), None
        )
        if (asked or 0) > MOST_MODES:
            raise InputError(
                f"modes: {asked} are more than the limit, {MOST_MODES}; use method 'projective' for more detail"
            )
        count = (0 if len(examples[0]) else BONE_MODES if bones else BODY_MODES) if asked is None else asked
        exact = asked is not None and not bones and component.max() == 0
        count = count if exact else min(count, material.most_modes)
        vibrations = Vibrations(material)
        if body.squeezable and asked is None and not bones and count:
            shape = vibrations.shape(vibrations.with_squeezing(vibrations.orthonormal(vibrations.lowest(count)[1])[0]))
        else:
            shape = _shape(
                vibrations, count, examples[0][:, piece_nodes], examples[1], len(component) == len(piece_nodes)
            )
        part, node = (0, bones.nodes[index]) if bones else (index, -1)
        domains.append(DomainModel(shape, origin, part=part, drive=drive, node=node))
        nodes.append(piece_nodes)

    young, frequencies = _calibrate(body, mesh, domains, bones, pinned, gravity)
    for domain in domains:  # each is squashed about its own centre, as far as its modes can show it
        rows, mass = domain.shape.rows, domain.shape.node_mass
        domain.start = np.einsum("n,nd,nad->a", mass, rows[:, 0] * np.subtract(settings.squash, 1.0), rows[:, 1:])
    sharing = mesh.sharing(domains, nodes)
    model = mesh.model(body, sharing, young, frequencies, linear=True)
    model.drag, model.corrected = settings.modal.mass_damping, settings.modal.correction
    if bones:
        model.joints = point_joints(bones, mesh, sharing, settings.modal.spread)
        model.rig = bones.rig if any(bone.kinematic and not bone.keyframes for bone in bones.settings) else None
    if not model.rig and (settings.clip is not None or settings.loop):
        notice(f"{body.key}.clip has no effect with method 'modal', unless a bone is kinematic")
    spheres_win = not bones and len(model.proxy.triangles) >= FEWEST_BD_TRIANGLES
    if spheres_win if settings.modal.bd_tree is None else settings.modal.bd_tree:
        model.spheres = bd_trees(model)
    add_constraints(body, model, pins, clamps)
    return model


def _has_bones(body: PlacedBody) -> bool:
    settings, rig = body.settings, body.asset.rig
    rigged = bool(settings.skeleton or (rig and rig.is_joint.any()))
    if (settings.modal.bones or settings.bone) and not (rigged and settings.modal.bones is not False):
        raise InputError("has no bones; write a 'skeleton' in the scene, and leave 'modal.bones' on")
    return rigged and settings.modal.bones is not False


def _largest_piece(mesh: MaterialMesh, neighbours: Ints, share: Floats) -> Flags:
    """The largest connected piece among the tetrahedra with a share. A piece that hangs on by less than a face would
    swing freely.
    """
    piece = components(len(share), neighbours[(share[neighbours] > 0).all(axis=1)])
    return piece == totals(piece, share * mesh.corner_mass.sum(axis=1)).argmax()


def _clamp(body: PlacedBody, mesh: MaterialMesh, pins: list[Pinned], pinned: list[Flags], tets: Ints) -> int | None:
    """The first pin that holds enough of these tetrahedra to carry their frame."""
    nodes = np.unique(mesh.volume.tets[tets])
    for index, (pin, held) in enumerate(zip(pins, pinned, strict=True)):
        if is_wide(body.points[pin.vertices]) and is_wide(mesh.volume.nodes[nodes[held[nodes]]]):
            return index
    return None


def _shape(vibrations: Vibrations, count: int, examples: Floats, hertz: Floats, strict: bool) -> ModalBasis:
    """The examples come first, so that one with a frequency stays a mode of its own; its stiffness is set later."""
    order = np.argsort(hertz == 0, kind="stable")
    moves = (examples[order] * vibrations.material.moving[:, None]).reshape(len(order), len(vibrations.mass)).T
    columns = np.c_[vibrations.without_rigid_motion(moves), vibrations.lowest(count)[1]]
    sizes = np.sqrt(
        vibrations.mass @ np.square(columns[:, : len(order)]) / np.maximum(vibrations.mass @ np.square(moves), 1e-300)
    )
    if columns.shape[1] > vibrations.material.most_modes:
        raise InputError(
            f"modal.shape: {columns.shape[1]} shapes and modes are more than its mesh has; "
            f"use at most {vibrations.material.most_modes}"
        )
    new = vibrations.orthonormal(columns)[1] * np.r_[sizes, np.ones(count)]
    if strict and (lost := np.flatnonzero(new[: len(order)] < LEAST_NEW)).size:
        raise InputError(
            f"modal.shape: the basis is rank-deficient; shape {order[lost[0]]} (from 0) is a mix of rigid motion "
            "and those before it, so remove it"
        )
    basis = vibrations.orthonormal(columns[:, new >= LEAST_NEW])[0]
    added = hertz[order][new[: len(order)] >= LEAST_NEW]
    added = added[added > 0]
    rest = vibrations.shape(basis[:, len(added) :])
    given = basis[:, : len(added)].reshape(len(rest.rows), 3, len(added)).mT
    return replace(
        rest,
        rows=np.concatenate([rest.rows, given], axis=1),
        stiffness=np.r_[rest.stiffness, -np.square(2.0 * np.pi * added)],
    )


def _calibrate(
    body: PlacedBody,
    mesh: MaterialMesh,
    domains: list[DomainModel],
    bones: Subdomains | None,
    pins: list[Flags],
    gravity: Floats,
) -> tuple[float, Floats]:
    """Scale the material's modes to the body's stiffness. A negative stiffness marks one that the user gave."""
    given, volume = body.settings.material, mesh.volume
    main = max(domains, key=lambda domain: domain.mass).shape.stiffness
    lowest = np.sqrt(main[main > 0].min()) / (2.0 * np.pi) if (main > 0).any() else 0.0
    if bones and any(domain.shape.modes for domain in domains):
        free = ~np.any([np.zeros(len(volume.nodes), bool), *pins], axis=0)
        lowest = body_frequency(volume, *mesh.moduli(), mesh.enhanced, mesh.mass, free) or lowest
    factor = stiffening(body, gravity, lowest) if lowest and not given.modulus else 1.0
    for domain in domains:
        stiffness = domain.shape.stiffness
        domain.shape = replace(domain.shape, stiffness=np.where(stiffness < 0, -stiffness, factor * stiffness))
    frequencies = np.sort(np.sqrt(max(domains, key=lambda domain: domain.mass).shape.stiffness)) / (2.0 * np.pi)
    frequencies = np.array([lowest * np.sqrt(factor)]) if bones and lowest else frequencies
    damping = float(np.average(mesh.materials.damping, weights=mesh.corner_mass.sum(axis=1)))
    for domain in domains if len(frequencies) else ():
        domain.relaxation = relaxation_time(damping, frequencies[0])
    return given.modulus or (factor if lowest else RIGID_YOUNG), frequencies
