"""The frames of a body, and of the garments that it wears, as one rig with a clip for each take."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from warpsim.arrays import Floats, offsets, unit
from warpsim.assets.model import CornerValues, Mesh, mapped_tangents
from warpsim.assets.rig import Rig
from warpsim.baking.assembly import as_played, joined, rig_of, with_shapes
from warpsim.baking.fitting import ERROR, ROUNDING, Piece, fit_skin
from warpsim.baking.morphs import frame_errors
from warpsim.baking.recording import Recording, Take
from warpsim.baking.skeleton import OwnSkin, own_skin
from warpsim.documents import Json
from warpsim.geometry.normals import MovingNormals
from warpsim.scene.implied import clip_frames
from warpsim.scene.model import Export
from warpsim.scene.resolved import PlacedBody

OPEN_LOOP = 0.05  # sizes between a loop's ends, past which something other than its clip has moved it
RIGID = 0.2  # of the error allowed: a part that bends less stays a child of its joint, and is not skinned


@dataclass(frozen=True)
class Bake:
    name: str
    rig: Rig  # with a binding for each of its joints, and then one for each node that holds a rigid mesh
    meshes: tuple[Mesh, ...]  # in the bind pose
    bounds: Floats  # two corners of the box round all frames
    figures: dict[str, Json]  # for the report, by body


def find_outfits(bodies: list[PlacedBody]) -> list[list[int]]:
    """The index of each body, and then those of the garments that it wears."""
    outfits: dict[str, list[int]] = {}
    for index, body in enumerate(bodies):
        outfits.setdefault(body.wearer or body.name, []).append(index)
    return list(outfits.values())


def bake_bodies(recording: Recording, options: Export) -> list[Bake]:
    return [_bake_outfit(recording, outfit, options) for outfit in find_outfits(recording.takes[0].bodies)]


def _bake_outfit(recording: Recording, outfit: list[int], options: Export) -> Bake:
    """A body, and then its garments."""
    takes, points = recording.takes, recording.points(outfit)
    bodies = [takes[0].bodies[index] for index in outfit]
    each = np.split(points, offsets([len(body.points) for body in bodies])[1:-1], axis=1)
    for index, recorded in zip(outfit, each, strict=True):
        for take, first in zip(takes, offsets([len(take.rows) for take in takes]), strict=False):
            _close_loop(take.bodies[index], take, recorded[first:][: len(take.rows)])
    skin = own_skin(takes, outfit, points, RIGID * (options.error or ERROR) * bodies[0].size)
    pieces = [Piece(body.name, body.meshes, body.size, body.declaration.thin) for body in bodies]
    return bake(skin, pieces, points, [take.times for take in takes], options)


def _close_loop(body: PlacedBody, take: Take, points: Floats) -> None:
    """What its pre-roll left of the start's ringing is spread over the frames."""
    if body.settings.loop and body.asset.rig and not body.settings.skeleton and len(points) > 1:
        period, gap = clip_frames(body.asset.rig.clip(body.settings.clip), take.fps, loop=True), points[-1] - points[0]
        if (take.frames[-1] - take.frames[0]) % period == 0 and np.abs(gap).max() < OPEN_LOOP * body.size:
            points -= np.linspace(0.0, 1.0, len(points), dtype=np.float32)[:, None, None] * gap
            points[-1] = points[0]


def bake(skin: OwnSkin, pieces: list[Piece], points: Floats, times: list[Floats], options: Export) -> Bake:
    """`points` has the frames of all takes, which are at these `times`.

    Each piece is fitted alone, or the wide swings of a cape would take all the joints from the flesh under it.
    """
    first = offsets([sum(len(mesh.points) for mesh in piece.meshes) for piece in pieces])
    spans = [slice(*ends) for ends in pairwise(first.tolist())]
    groups = [span.start + np.flatnonzero(~skin.is_rigid[span]) for span in spans]
    fits = [
        fit_skin(skin.only(group), piece, points if len(group) == first[-1] else points[:, group], times, options)
        for group, piece in zip(groups, pieces, strict=True)
    ]
    whole = joined(skin, fits, groups)
    rig = with_shapes(rig_of(skin, whole, times, pieces[0].size), whole, times)
    playing, figures = as_played(rig, points, times), {}
    for piece, span, fit in zip(pieces, spans, fits, strict=True):
        worst, rms = frame_errors(playing.only(span))
        figures[piece.name] = {
            "joints": int(rig.is_joint.sum()),
            "added_joints": fit.added_joints(skin),
            "added_morphs": len(fit.shapes),
            "error": float(worst.max()) / piece.size,
            "rms_error": rms / piece.size,
        } | ({"secondary_carried": 1.0 - rms / fit.secondary} if fit.secondary > ROUNDING * piece.size else {})
    meshes = _in_bind_pose([mesh for piece in pieces for mesh in piece.meshes], skin)
    bounds = np.array([points.min(axis=0).min(axis=0), points.max(axis=0).max(axis=0)])
    return Bake(pieces[0].name, rig, meshes, bounds, figures)


def _in_bind_pose(meshes: list[Mesh], skin: OwnSkin) -> tuple[Mesh, ...]:
    bound = []
    for mesh, first in zip(meshes, offsets([len(mesh.points) for mesh in meshes]), strict=False):
        normals, maps = MovingNormals(mesh), skin.to_modelled[first:]
        turned = unit(np.einsum("nji,nj->ni", maps[normals.vertex], normals.rest))
        turned = np.where(turned.any(axis=1, keepdims=True), turned, normals.rest)
        if tangents := mesh.tangents:
            back = np.linalg.pinv(maps[: len(mesh.points)])[mesh.corners]
            tangents = CornerValues(mapped_tangents(tangents.values[tangents.index], back), np.arange(len(back)))
        points = skin.points[first:][: len(mesh.points)]
        bound.append(replace(mesh, points=points, normals=CornerValues(turned, normals.index), tangents=tangents))
    return tuple(bound)
