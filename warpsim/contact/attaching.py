"""From an attachment's selection to its ties among the proxies' points."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, spread_out
from warpsim.contact.surface import Surface
from warpsim.errors import InputError, suggestion
from warpsim.geometry.affine import affine_weights
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import clean_soup
from warpsim.scene.attachments import Attachment
from warpsim.scene.colliders import MeshCollider
from warpsim.scene.resolved import PlacedBody, PlacedCollider
from warpsim.scene.worn import listed_vertices, selected_vertices

# Of a body that is not cloth. More would only contradict each other where one side is stiff.
MOST_TIES = 24
FEWEST_ON_BONE = 4


@dataclass(frozen=True)
class TieRow:
    points: Ints  # the one that is tied, then those that it is tied to
    weights: Floats
    height: float


def points_of(thing: PlacedBody | PlacedCollider, surface: Surface) -> Ints:
    of_thing = np.array([part.names[0] == thing.name and part.world == thing.world for part in surface.parts])
    return np.flatnonzero(of_thing[surface.part])


def tie_rows(
    table: Attachment, body: PlacedBody, other: PlacedBody | PlacedCollider, places: Floats, surface: Surface
) -> list[TieRow]:
    """`places` are those of all points. A collider that moves rigidly takes no part in a row."""
    of_body = points_of(body, surface)
    shown = body.points[selected_vertices(table, body)]
    chosen = of_body[table.contains(places[of_body])]
    loose = shown if not len(chosen) else body.points[listed_vertices(table, body)]
    chosen = np.union1d(chosen, of_body[KDTree(places[of_body]).query(loose)[1]])
    if not len(chosen):
        return []
    if not (is_cloth := surface.parts[surface.part[of_body[0]]].cloth):
        parts = surface.part[chosen]
        spread = [np.sort(spread_out(places, chosen[parts == part], MOST_TIES)) for part in np.unique(parts)]
        chosen = np.concatenate(spread)
    if isinstance(other, PlacedCollider) and not other.cache:
        if table.bone:
            raise InputError(f"bone: '{other.name}' is a collider, and has none; remove the key")
        return [TieRow(np.array([point]), np.ones(1), 0.0) for point in chosen]
    far = points_of(other, surface)
    bone = table.bone or (
        _bone_under(other, places[chosen], places[far], surface.points[far])
        if is_cloth and isinstance(other, PlacedBody)
        else None
    )
    if bone and isinstance(other, PlacedBody):
        nearest = KDTree(other.points).query(other.to_world(surface.points[far]))[1]
        on_bone = far[_on_bone(other, bone)[nearest]]
        if len(on_bone) >= FEWEST_ON_BONE:
            far = np.sort(spread_out(places, on_bone, MOST_TIES))
        elif table.bone:
            raise InputError(f"bone: '{bone}' moves too little of the surface; name another, or none")
    part_of = surface.part[far[KDTree(places[far]).query(places[chosen])[1]]]
    rows = []
    for part in np.unique(part_of):
        cloud = far[surface.part[far] == part]
        tree = KDTree(places[cloud])
        for point in chosen[part_of == part]:
            found, weights, height = affine_weights(places[point], tree, surface.parts[part].cloth)
            rows.append(TieRow(np.r_[point, cloud[found]], np.r_[1.0, -weights], height))
    return rows


def overlapped_points(table: Attachment, rows: list[TieRow], far: Ints, places: Floats, surface: Surface) -> Ints:
    """The points of the second body that may lie inside the first, and so must not collide with it. Cloth has no
    inside.
    """
    tied = np.array([row.points[0] for row in rows])
    part = surface.parts[surface.part[tied[0]]]
    if part.cloth or not len(far):
        return far[:0]
    low, high = places[tied].min(axis=0) - 2.0 * part.spacing, places[tied].max(axis=0) + 2.0 * part.spacing
    return far[table.contains(places[far]) & ((places[far] > low) & (places[far] < high)).all(axis=1)]


def buried_points(points: Ints, part: int, places: Floats, surface: Surface) -> Ints:
    """The points that start inside a part by more than its tolerance. Ties hold them there, so they must not collide
    with it.
    """
    host, triangles = surface.parts[part], surface.triangles[surface.part[surface.triangles[:, 0]] == part]
    guest = surface.parts[surface.part[points[0]]]
    hollow = host.cloth or (isinstance(host.settings, MeshCollider) and host.settings.hollow)
    if hollow or guest.cloth or not len(triangles) or surface.part[points[0]] == part:
        return points[:0]
    nudges = min(host.tolerance, guest.tolerance) * np.r_[np.eye(3), -np.eye(3)]
    inside = Solid(clean_soup(places, triangles)).contains((places[points, None] + nudges).reshape(-1, 3))
    return points[inside.reshape(len(points), -1).all(axis=1)]


def _bone_under(body: PlacedBody, tied: Floats, now: Floats, rest: Floats) -> str | None:
    """The joint with most weight near those. Cloth that followed each bit of a skin would be torn apart by it."""
    if not body.asset.rig or body.settings.skeleton:
        return None
    under = KDTree(body.points).query(body.to_world(rest[KDTree(now).query(tied)[1]]))[1]
    return body.asset.rig.names[int(body.asset.rig.node_weights()[np.atleast_1d(under)].sum(axis=0).argmax())]


def _on_bone(body: PlacedBody, name: str) -> Flags:
    """The visible vertices that it moves most."""
    bones, rig = {bone.name: bone for bone in body.settings.bone if bone.box or bone.sphere}, body.asset.rig
    if name in bones:
        return bones[name].contains(body.to_original(body.points))
    names = [*bones, *(rig.names if rig else ())]
    if not rig or name not in names:
        cure = suggestion(name, names) if names else "leave it out, to tie to what is nearest"
        raise InputError(f"bone: '{body.name}' has no joint, nor bone with a box or a sphere, called '{name}'; {cure}")
    weights = rig.weights_on(rig.names.index(name))
    return (weights > 0) & (weights >= 0.9 * weights.max())
