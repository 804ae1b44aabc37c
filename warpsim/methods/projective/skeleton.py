"""A body's bones as sets of its nodes, and its joints, on the host."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, unit
from warpsim.assets import load_asset
from warpsim.assets.rig import Rig
from warpsim.errors import InputError, about, suggestion
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.segments import distance_to_segments
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import clean_soup
from warpsim.geometry.volume import Volume
from warpsim.scene.articulation import WORLD, Bone, Joint
from warpsim.scene.resolved import PlacedBody

MOST_BONES = 300  # the dense solve grows with their cube


@dataclass(frozen=True)
class Skeleton:
    """Points and axes are in the world space of the body that it was made for."""

    bones: list[Bone]
    owner: Ints  # the bone of each node, or -1
    joints: list[Joint]  # each with its `bones`
    rig: Rig | None = None  # of a ragdoll, in the body's own frame
    rig_nodes: tuple[int, ...] = ()  # of its first bones
    weights: Floats | None = None  # of those at each node

    @property
    def names(self) -> list[str]:
        return [bone.name for bone in self.bones]


def is_solid(points: Floats) -> bool:
    """Whether they fix a transform, by not lying in one plane."""
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False) if len(points) >= 4 else np.zeros(3)
    return bool(spread[2] > 1e-4 * spread[0])


def with_written(skeleton: Skeleton, body: PlacedBody, volume: Volume) -> Skeleton:
    """Add the scene's bones and joints to a ragdoll's, or to none. `volume` is in world space."""
    bones, owner, middles = list(skeleton.bones), skeleton.owner.copy(), volume.nodes[volume.tets].mean(axis=1)
    tet_owner, carried = np.full(len(middles), -1), []
    component = components(len(owner), ring_links(volume.tets))
    whole = np.full(len(owner), -1)  # a loose part within one bone, though its cells may reach into another
    for table in body.settings.bone:
        if not table.selects:
            if table.name not in skeleton.names:
                select = "give it a 'box', a 'capsule', an 'id' or a 'file'"
                cure = suggestion(table.name, skeleton.names) if bones else select
                raise InputError(f"bone.{table.name}: selects nothing, and is no bone of a ragdoll; {cure}")
            bones[skeleton.names.index(table.name)] = table
            continue
        with about(f"bone.{table.name}"):
            for bone, (nodes, tets, vertices) in _selections(table, body, volume, middles):
                if bone.name in (other.name for other in bones):
                    raise InputError(f"two bones are called '{bone.name}'; rename one")
                if (rival := tet_owner[tets].max(initial=-1)) >= 0:
                    raise InputError(f"overlaps bone '{bones[rival].name}'; make one of them smaller")
                tet_owner[tets] = len(bones)
                if body.settings.meshing == "conforming":  # nodes on its surface may be on either side by rounding
                    nodes[volume.tets[tets]] = True
                owner[nodes & (owner < len(skeleton.bones))] = len(bones)
                held = volume.visible[vertices]
                carried.append((len(bones), held.nodes[np.abs(held.weights) > 1e-6], volume.tets[tets].ravel()))
                outside = component[volume.visible.nodes[~vertices, 0]]
                whole[~np.isin(component, outside) & np.isin(component, component[held.nodes])] = len(bones)
                bones.append(bone)
    owner = np.where(whole >= 0, whole, owner)
    for index, carriers, corners in carried:
        owner[carriers[owner[carriers] < 0]] = index  # so that a surface within the bone is rigid too
        if not is_solid(volume.nodes[owner == index]):
            owner[corners[owner[corners] < 0]] = index
    for index, bone in enumerate(bones):
        if not is_solid(volume.nodes[owner == index]):
            raise InputError(f"bone.{bone.name}: is empty; move it onto the body, thicken it, or raise the resolution")
    if len(bones) > MOST_BONES:
        raise InputError(f"has {len(bones)} bones, and the limit is {MOST_BONES}; split it into several bodies")
    made = replace(skeleton, bones=bones, owner=owner)
    written = [_named(joint, index, made, volume.nodes) for index, joint in enumerate(body.settings.joint)]
    replaced = [set(joint.bones or ()) for joint in written]
    return replace(
        made, joints=[joint for joint in skeleton.joints if set(joint.bones or ()) not in replaced] + written
    )


def _selections(table: Bone, body: PlacedBody, volume: Volume, middles: Floats) -> list[tuple[Bone, list[Flags]]]:
    """Each bone that a table stands for, with the nodes, the tetrahedra and the visible vertices in it."""
    points = np.concatenate([volume.nodes, middles, body.points])
    inside, cuts = table.contains(points), [len(volume.nodes), len(volume.nodes) + len(middles)]
    if rod := table.capsule:
        inside |= distance_to_segments(points, np.array([rod.start]), np.array([rod.end]))[:, 0] <= rod.radius
    if table.id is not None:
        chosen = body.asset.in_region(volume.regions, table.id)
        inside[np.r_[volume.tets[chosen].ravel(), cuts[0] + np.flatnonzero(chosen)]] = True
    if not table.file:
        return [(table, np.split(inside, cuts))]
    asset = load_asset(table.file)
    soup = clean_soup(body.to_world(asset.points * body.settings.scale), asset.triangles)
    parts = [Solid(clean_soup(soup.points, soup.triangles[soup.patch == part])) for part in np.unique(soup.patch)]
    if len(parts) == 1:
        return [(table, np.split(inside | parts[0].contains(points), cuts))]
    return [
        (table.model_copy(update={"name": f"{table.name}_{index}"}), np.split(part.contains(points), cuts))
        for index, part in enumerate(parts)
    ]


def _named(joint: Joint, index: int, skeleton: Skeleton, nodes: Floats) -> Joint:
    known = [WORLD, *skeleton.names]
    if not skeleton.bones:
        raise InputError(f"joint[{index}]: the body has no bones; add a 'bone'")
    for name in set(joint.bones or ()) - set(known):
        raise InputError(f"joint[{index}].bones: there is no bone '{name}'; {suggestion(name, known)}")
    if joint.second_axis and abs(unit(np.array(joint.axis)) @ unit(np.array(joint.second_axis))) > 0.01:
        raise InputError(f"joint[{index}].second_axis: is not square to 'axis'; make it so")
    if joint.bones:
        return joint
    distances = [KDTree(nodes[skeleton.owner == bone]).query(joint.point)[0] for bone in range(len(skeleton.bones))]
    nearest = [WORLD, *(skeleton.names[bone] for bone in np.sort(np.argsort(np.array(distances))[:2]))]
    return joint.model_copy(update={"bones": tuple(nearest[-2:])})
