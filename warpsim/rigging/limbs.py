"""A rig carried into a body's tetrahedra: the joints that bear flesh, as one tree."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints
from warpsim.assets.rig import Rig
from warpsim.geometry.graphs import ring_links
from warpsim.geometry.volume import Volume
from warpsim.rigging.anatomy import Anatomy, study
from warpsim.rigging.rigs import local_rig
from warpsim.rigging.weights import spread_weights
from warpsim.scene.resolved import PlacedBody


@dataclass(frozen=True)
class Limbs:
    """In the body's own frame. The anatomy's weights are of the volume's nodes."""

    rig: Rig
    anatomy: Anatomy
    places: Floats
    parent: Ints
    strongest: Ints  # the joint of each node


def find_limbs(body: PlacedBody, volume: Volume, mass: Floats) -> Limbs:
    rig, links = local_rig(body), ring_links(volume.tets)
    of_vertices = rig.node_weights()
    used = np.flatnonzero(of_vertices.sum(axis=0) > 0)
    spread = np.zeros((len(mass), len(rig.names)))
    spread[:, used] = spread_weights(volume.visible, np.ones(len(body.points)), of_vertices[:, used], links, len(mass))
    anatomy = study(
        rig, rig.clip(body.settings.clip), (), volume.nodes, mass, sparse.csr_array(spread * (spread > 0.02))
    )
    places, strongest = rig.default_matrices()[anatomy.nodes, :3, 3], anatomy.weights.argmax(axis=1)
    return Limbs(rig, anatomy, places, _parents(rig.parents, anatomy, volume.nodes, strongest, places), strongest)


def _parents(of_nodes: Ints, anatomy: Anatomy, nodes: Floats, strongest: Ints, places: Floats) -> Ints:
    """The nearest ancestor with flesh. Of several roots, as with feet on controls, one takes in the others."""
    joint_of = np.full(len(of_nodes) + 1, -1)
    joint_of[anatomy.nodes] = np.arange(len(anatomy.nodes))
    for node, above in enumerate(of_nodes):
        joint_of[node] = joint_of[above] if joint_of[node] < 0 else joint_of[node]
    parent, root = joint_of[of_nodes[anatomy.nodes]], np.arange(len(places))
    for joint, above in enumerate(parent):
        root[joint] = root[above] if above >= 0 else joint
    main = np.bincount(root[strongest]).argmax()
    joined = np.flatnonzero(root[strongest] == main)
    for joint in np.flatnonzero(parent < 0).tolist():
        if joint != main:
            parent[joint] = strongest[joined[KDTree(nodes[joined]).query(places[joint])[1]]]
    return parent
