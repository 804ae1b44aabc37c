"""Putting a garment from a file of its own on a rig: the pose that it was modelled on, and its skin weights."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, Ints, offsets, sum_by, unit
from warpsim.assets.curves import guide_of_vertices
from warpsim.assets.model import Asset
from warpsim.assets.posing import default_blends, nearest_turns
from warpsim.assets.rig import LINEAR, ROTATION, Channel, Clip, Rig
from warpsim.errors import InputError, notice
from warpsim.geometry.graphs import adjacency, border_links, components, ring_links
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import Soup, area_vectors, clean_soup
from warpsim.geometry.volume import Embedding
from warpsim.runtime.hardware import start_warp

WIDEST_SWING = np.radians(90.0)
SMOOTHING, INFLUENCES = 8, 4  # rounds of averaging the weights over the garment, and how many each vertex keeps
CLEARANCE = 0.003  # sizes of the wearer, by which a garment is let out past it
LIFTING = 30  # rounds of smoothing that
FURTHEST = 0.25  # sizes of the wearer, between it and its garment
SAMPLES = np.linspace(0.0, 1.0, 9)  # along a bone
ON_FACE = np.array([(i, j, 4 - i - j) for i in range(5) for j in range(5 - i)]) / 4.0  # samples, by their weights


def posed_into(rig: Rig, garment: Asset, name: str) -> Rig:
    """With each limb that passes through the garment swung toward an opening, as its default pose. Clips play alike."""
    soup = clean_soup(garment.points, garment.triangles)
    openings, posed = _openings(soup), rig
    for joint in np.flatnonzero(rig.is_joint & rig.is_joint[rig.parents] & (rig.parents >= 0)):
        places = posed.default_matrices()[:, :3, 3]
        start, end = places[rig.parents[joint]], places[joint]
        if not (len(openings) and _cuts(start, end, soup)):
            continue
        limb, opening, swings = _limb(rig, int(joint)), openings[(unit(openings - start) @ (end - start)).argmax()], []
        for index, root in enumerate(limb[:-1]):
            arms = places[limb[index:]] - places[root]
            turn = Rotation.align_vectors(unit(opening - places[root]), unit(arms[-1]))[0]
            line = places[root] + turn.apply(arms)
            if turn.magnitude() < WIDEST_SWING and not any(_cuts(*bone, soup) for bone in pairwise(line)):
                swings.append((_clearance(line[-2:], soup), root, turn))
        if swings:
            _, root, turn = max(swings, key=lambda candidate: candidate[0])
            posed = _swung(posed, root, turn)
            notice(f"garment '{name}' is put on with '{rig.names[root]}' turned by {np.degrees(turn.magnitude()):.0f}°")
    moved = np.flatnonzero((posed.defaults != rig.defaults).any(axis=(1, 2)))
    return replace(posed, clips=tuple(_holding(clip, moved, rig) for clip in rig.clips))


def lifted_out(garment: Asset, wearer: Asset, rig: Rig, name: str) -> Asset:
    """Let out smoothly wherever it lies inside the wearer, in the default pose of `rig`."""
    start_warp()
    body, soup = default_blends(rig)[0], clean_soup(garment.points, garment.triangles)
    solid, clearance = Solid(clean_soup(body, wearer.triangles)), CLEARANCE * np.ptp(body, axis=0).max()
    if not solid.contains(soup.points).any():
        return garment
    normals = np.repeat(unit(area_vectors(body, wearer.triangles)), len(ON_FACE), axis=0)
    normals = np.r_[normals, -normals]  # since a file's faces may be wound either way
    beside = np.tile(_samples(wearer).of(body), (2, 1)) + clearance * normals
    outside = ~solid.contains(beside)
    beside, normals = beside[outside], normals[outside]
    tree, averaging, lift = KDTree(beside), _averaging(soup), np.zeros_like(soup.points)
    for _ in range(LIFTING):
        lift = averaging @ lift
        nearest = tree.query(soup.points + lift)[1]
        way_out = beside[nearest] - soup.points - lift
        lacking = (way_out * normals[nearest]).sum(axis=1, keepdims=True).clip(0.0, clearance)
        lift += np.where(solid.contains(soup.points + lift)[:, None], way_out, lacking * normals[nearest])
    most = 1e3 * np.linalg.norm(lift, axis=1).max()
    notice(f"garment '{name}' lies inside its wearer, and is let out by up to {most:.0f} mm")
    points = garment.points + lift[KDTree(soup.points).query(garment.points)[1]]
    pieces = np.split(points, offsets([len(mesh.points) for mesh in garment.meshes])[1:-1])
    return Asset(tuple(replace(mesh, points=piece) for mesh, piece in zip(garment.meshes, pieces, strict=True)))


def skinned_like(garment: Asset, wearer: Asset, rig: Rig) -> Asset:
    """Each vertex takes the weights of the nearest place on the wearer, in the default pose of `rig`."""
    soup = clean_soup(garment.points, garment.triangles)
    weights, averaging = _nearest_weights(soup.points, wearer, rig), _averaging(soup)
    for _ in range(SMOOTHING):  # or a sleeve would tear from the side next to it
        weights = averaging @ weights
    return replace(
        garment, rig=bound_to(rig, garment.points, _strongest(weights)[KDTree(soup.points).query(garment.points)[1]])
    )


def rooted_in(hair: Asset, wearer: Asset) -> Asset:
    """All vertices of a guide take the weights of the place on the wearer that is nearest to its root."""
    assert wearer.rig
    weights = _strongest(_nearest_weights(np.array([curve.points[0] for curve in hair.curves]), wearer, wearer.rig))
    return replace(hair, rig=bound_to(wearer.rig, hair.points, weights[guide_of_vertices(hair.curves)]))


def bound_to(rig: Rig, points: Floats, weights: Floats) -> Rig:
    """The rig with these points in place of its own. They are given in its default pose."""
    blend = np.einsum("vb,bij->vij", weights, rig.default_matrices()[rig.bound_node] @ rig.inverse_bind)
    bound = np.linalg.solve(blend[:, :3, :3], (points - blend[:, :3, 3])[..., None])[..., 0]
    morphs = sparse.csr_array((3 * len(bound), rig.morphs.shape[1]))
    return replace(rig, points=bound, weights=sparse.csr_array(weights), morphs=morphs, dual=None, caches=())


def _nearest_weights(points: Floats, wearer: Asset, rig: Rig) -> Floats:
    body, samples = default_blends(rig)[0], _samples(wearer)
    gaps, nearest = map(np.asarray, KDTree(samples.of(body)).query(points))
    if gaps.min() > FURTHEST * np.ptp(body, axis=0).max():
        raise InputError(f"is {gaps.min():.3g} m from its wearer; put it on by its 'position', 'rotation' and 'scale'")
    return (samples[nearest].matrix(len(body)) @ rig.weights).toarray()


def _strongest(weights: Floats) -> Floats:
    np.put_along_axis(weights, np.argsort(-weights, axis=1)[:, INFLUENCES:], 0.0, axis=1)
    return weights / weights.sum(axis=1, keepdims=True)


def _samples(wearer: Asset) -> Embedding:
    return Embedding(np.repeat(wearer.triangles, len(ON_FACE), axis=0), np.tile(ON_FACE, (len(wearer.triangles), 1)))


def _averaging(soup: Soup) -> sparse.csr_array:
    """Over each point and its neighbours."""
    links = adjacency(len(soup.points), ring_links(soup.triangles)) + sparse.eye_array(len(soup.points))
    return sparse.csr_array(sparse.diags_array(1.0 / links.sum(axis=1)) @ links)


def _openings(soup: Soup) -> Floats:
    """The middle of each border."""
    border = border_links(soup.triangles)
    if not len(border):
        return np.zeros((0, 3))
    loop = np.unique(components(len(soup.points), border)[border[:, 0]], return_inverse=True)[1]
    ends = soup.points[border]
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    return sum_by(loop, lengths[:, None] * ends.mean(axis=1), 0) / np.bincount(loop, lengths)[:, None]


def _cuts(start: Floats, end: Floats, soup: Soup) -> bool:
    """Whether a segment passes through any triangle."""
    corners = soup.points[soup.triangles] - start
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    turns = np.cross(corners, np.roll(corners, -1, axis=1)) @ (end - start)
    heights = [(normals * (place - corners[:, 0])).sum(axis=1) for place in (0.0, end - start)]
    return bool(((heights[0] * heights[1] < 0) & ((turns >= 0).all(axis=1) | (turns <= 0).all(axis=1))).any())


def _limb(rig: Rig, joint: int) -> list[int]:
    """The joints down to this one, from the first after a fork."""
    children, limb = np.bincount(rig.parents[rig.is_joint & (rig.parents >= 0)], minlength=len(rig.names)), [joint]
    while (parent := int(rig.parents[limb[0]])) >= 0 and rig.is_joint[parent] and children[parent] == 1:
        limb.insert(0, parent)
    return limb


def _clearance(bone: Floats, soup: Soup) -> float:
    return float(np.min(KDTree(soup.points).query(bone[0] + np.outer(SAMPLES, bone[1] - bone[0]))[0]))


def _swung(rig: Rig, joint: int, turn: Rotation) -> Rig:
    """`turn` is in the asset's axes."""
    parent = rig.default_matrices()[rig.parents[joint]] if rig.parents[joint] >= 0 else np.eye(4)
    axes = (parent @ rig.fixed[joint])[:3, :3]
    local = Rotation.from_matrix(nearest_turns(np.linalg.inv(axes) @ turn.as_matrix() @ axes))
    defaults = rig.defaults.copy()
    defaults[joint, ROTATION] = (local * Rotation.from_quat(defaults[joint, ROTATION])).as_quat()
    return replace(rig, defaults=defaults)


def _holding(clip: Clip, joints: Ints, rig: Rig) -> Clip:
    """With those of the joints that it does not turn keyed at their defaults in `rig`."""
    keyed = {channel.target for channel in clip.channels if channel.path == ROTATION}
    held = (
        Channel(joint, ROTATION, LINEAR, np.zeros(1), rig.defaults[joint, ROTATION][None])
        for joint in joints.tolist()
        if joint not in keyed
    )
    return replace(clip, channels=(*clip.channels, *held))
