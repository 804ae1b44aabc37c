"""Bones and joints from a rig."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints
from warpsim.errors import InputError
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.volume import Volume
from warpsim.methods.projective.skeleton import Skeleton, is_solid
from warpsim.rigging.anatomy import Anatomy
from warpsim.rigging.limbs import find_limbs
from warpsim.scene.articulation import Bone, Joint
from warpsim.scene.resolved import PlacedBody

CONE, TWIST = 60.0, 30.0  # degrees
LIGHTEST = 0.012  # of the body; a lighter joint's flesh goes to its parent
CORE = 0.5  # of the flesh's radius
THINNEST, CLEARANCE = 0.95, 0.7  # cells: a bone's radius, and the flesh left round a joint


def ragdoll_skeleton(body: PlacedBody, volume: Volume, mass: Floats) -> Skeleton:
    """`volume` is in the body's own frame. A joint too small for a bone of its own rides on its parent's."""
    limbs = find_limbs(body, volume, mass)
    rig, anatomy, places, parent, strongest = limbs.rig, limbs.anatomy, limbs.places, limbs.parent, limbs.strongest

    carrier = np.arange(len(parent))
    while True:
        kept = np.flatnonzero(carrier == np.arange(len(parent)))
        owner = _cores(anatomy, volume, strongest, carrier, places[kept[parent[kept] >= 0]])
        share = np.bincount(carrier[strongest], mass, len(parent)) / mass.sum()
        weak = [j for j in kept if parent[j] >= 0 and (share[j] < LIGHTEST or not is_solid(volume.nodes[owner == j]))]
        root = kept[parent[kept] < 0][0]
        if not weak and not is_solid(volume.nodes[owner == root]):
            weak = sorted(kept[parent[kept] >= 0], key=lambda j: (carrier[parent[j]] != root, share[j]))[:1]
        if not weak:
            break
        lightest = min(weak, key=lambda j: share[j])
        carrier[carrier == lightest] = carrier[parent[lightest]]
    component = components(len(mass), ring_links(volume.tets))
    loose = ~np.isin(component, component[owner >= 0])
    owner[loose] = carrier[strongest[loose]]
    if not is_solid(volume.nodes[owner == root]):
        raise InputError("is too thin for bones at this resolution; raise it, or set ragdoll = false")

    names = {j: rig.names[anatomy.nodes[j]] for j in kept}
    names = {
        j: name if list(names.values()).count(name) == 1 and name != "world" else f"{name}_{j}"
        for j, name in names.items()
    }
    ball = partial(Joint, cone=CONE, twist=(-TWIST, TWIST))
    children = kept[parent[kept] >= 0]
    joints = [ball(bones=(names[carrier[parent[j]]], names[j]), point=body.to_world(places[j])) for j in children]
    merged = (anatomy.weights @ (carrier[:, None] == kept).astype(float)) + 1e-9
    number = np.where(owner < 0, -1, np.searchsorted(kept, owner))
    bones = [Bone(name=names[j]) for j in kept]
    return Skeleton(bones, number, joints, rig, tuple(anatomy.nodes[kept]), merged / merged.sum(axis=1, keepdims=True))


def _cores(anatomy: Anatomy, volume: Volume, strongest: Ints, carrier: Ints, joints: Floats) -> Ints:
    """The nodes near each bone and clear of the joints, by the joint that carries them."""
    owner, depth = np.full(len(strongest), -1), np.zeros(len(strongest))
    for joint in np.unique(strongest):
        of_joint = np.flatnonzero(strongest == joint)
        radius = max(CORE * anatomy.radius[joint], THINNEST * volume.spacing)
        depth[of_joint] = anatomy.distances(volume.nodes[of_joint], joint) / radius
    if len(joints):
        depth[np.array(KDTree(joints).query(volume.nodes)[0]) < CLEARANCE * volume.spacing] = np.inf
    for bone in np.unique(carrier):
        for thickening in (1.0, 1.2, 1.6):
            if not is_solid(volume.nodes[owner == bone]):
                owner[(carrier[strongest] == bone) & (depth < thickening)] = bone
    return owner
