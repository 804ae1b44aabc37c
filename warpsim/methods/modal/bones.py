"""A rig's weights as overlapping subdomains, and the point joints between them."""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Floats, Ints, frame_around
from warpsim.assets.rig import Rig
from warpsim.errors import InputError, notice, suggestion
from warpsim.geometry.volume import Volume, embed_nearest
from warpsim.reduced.material_mesh import MaterialMesh
from warpsim.reduced.model import AnchorPoint, DomainModel, Sharing
from warpsim.rigging.limbs import find_limbs
from warpsim.scene.articulation import Bone
from warpsim.scene.resolved import PlacedBody

LIGHTEST = 0.015  # of the body; a lighter joint's flesh goes to its parent
THRESHOLD = 0.2  # the least weight that puts a tetrahedron in a subdomain


@dataclass(frozen=True)
class Subdomains:
    """Parents come first."""

    rig: Rig
    nodes: Ints  # of the rig
    parent: Ints
    places: Floats  # of their joints, in world space
    shares: Floats  # tetrahedra by bones
    settings: list[Bone]


def find_bones(body: PlacedBody, local: Volume, mass: Floats) -> Subdomains:
    limbs = find_limbs(body, local, mass)
    names = [limbs.rig.names[node] for node in limbs.anatomy.nodes]
    written = {bone.name: bone for bone in body.settings.bone}
    for bone in written.values():
        if bone.selects or bone.strength:
            raise InputError(
                f"bone.{bone.name}: a modal bone is a joint of the rig; "
                "give it only 'name', 'modes', 'kinematic' or 'keyframes'"
            )
        if bone.name not in names:
            raise InputError(f"bone.{bone.name}: no joint of that name carries flesh; {suggestion(bone.name, names)}")
    weights = local.by_cells(limbs.anatomy.weights.toarray()[local.tets].mean(axis=1)) + 1e-12
    tet_mass, parent, kept = mass[local.tets].sum(axis=1), limbs.parent.copy(), list(range(len(names)))
    while True:
        share = np.bincount(weights.argmax(axis=1), tet_mass, len(names)) / tet_mass.sum()
        weak = [j for j in kept if share[j] < (1e-9 if names[j] in written or parent[j] < 0 else LIGHTEST)]
        if not weak:
            break
        gone = min(weak, key=lambda j: share[j])
        heir = (
            parent[gone] if parent[gone] >= 0 else max((j for j in kept if parent[j] == gone), key=lambda j: share[j])
        )
        if names[gone] in written:
            notice(f"{body.key}.bone.{names[gone]} has too little flesh, and is part of '{names[heir]}'")
        weights[:, heir] += weights[:, gone]
        weights[:, gone] = 0.0
        parent[parent == gone] = heir
        parent[heir] = -1 if parent[heir] == heir else parent[heir]
        kept.remove(gone)
    order = [j for j in kept if parent[j] < 0]
    for joint in order:
        order += [j for j in kept if parent[j] == joint]
    shares = weights[:, order] / weights.sum(axis=1, keepdims=True)
    shares[shares < np.minimum(THRESHOLD, shares.max(axis=1, keepdims=True))] = 0.0
    return Subdomains(
        rig=limbs.rig,
        nodes=limbs.anatomy.nodes[order],
        parent=np.array([order.index(parent[j]) if parent[j] >= 0 else -1 for j in order]),
        places=body.to_world(limbs.places[order]),
        shares=shares / shares.sum(axis=1, keepdims=True),
        settings=[written.get(names[j], Bone(name="bone")) for j in order],
    )


def point_joints(
    bones: Subdomains, mesh: MaterialMesh, sharing: Sharing, spread: float
) -> list[tuple[AnchorPoint, AnchorPoint]]:
    """Three across the overlap of each bone with its parent."""
    joints, weights, nodes = [], sharing.weights.toarray(), mesh.volume.nodes
    for child, parent in enumerate(bones.parent):
        pair = [sharing.domains[child], sharing.domains[parent]]
        if parent < 0 or all(domain.drive and not domain.shape.modes for domain in pair):
            continue
        overlap = mesh.mass * weights[:, child] * weights[:, parent]
        middle, axes = bones.places[child], mesh.volume.spacing * frame_around(pair[0].centre - pair[1].centre)[::2]
        if np.count_nonzero(overlap) > 3:
            middle, across = np.average(nodes, axis=0, weights=overlap), axes / mesh.volume.spacing
            sizes, turn = np.linalg.eigh(np.cov(across @ nodes.T, aweights=overlap, ddof=0))
            axes = np.sqrt(2.0 * sizes + 0.1 * mesh.volume.spacing**2)[:, None] * (turn.T @ across)
        angles = 2.0 * np.pi / 3.0 * np.arange(3 if spread else 1)
        for point in middle + spread * np.c_[np.cos(angles), np.sin(angles)] @ axes:
            first_anchor, other = (
                _anchor(index, sharing.domains[index], mesh, sharing.nodes[index], point) for index in (child, parent)
            )
            joints.append((first_anchor, other))
    return joints


def _anchor(index: int, domain: DomainModel, mesh: MaterialMesh, nodes: Ints, point: Floats) -> AnchorPoint:
    tets = mesh.volume.tets[np.isin(mesh.volume.tets, nodes).all(axis=1)]
    embedded = embed_nearest(point[None], mesh.volume.nodes, tets)
    weights = embedded.weights[0].clip(-0.5)
    rows = np.tensordot(weights / weights.sum(), domain.shape.rows[np.searchsorted(nodes, embedded.nodes[0])], 1)
    rows[0] = point - domain.origin
    return AnchorPoint(index, rows)
