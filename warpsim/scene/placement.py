"""Resolving a scene: its files are read, and its bodies, copies, garments and colliders are placed."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.assets import load_asset
from warpsim.assets.curves import as_guides, with_curves
from warpsim.assets.model import Asset
from warpsim.assets.posing import default_blends, posed_points
from warpsim.assets.rig import Rig
from warpsim.errors import InputError, about, check_type, notice
from warpsim.runtime.limits import MOST_VERTICES, check_count
from warpsim.scene.body import Body
from warpsim.scene.clips import as_rigged
from warpsim.scene.colliders import MeshCollider
from warpsim.scene.copies import Grid
from warpsim.scene.garments import undress
from warpsim.scene.hiding import without_hidden
from warpsim.scene.method_keys import check_method_keys
from warpsim.scene.methods import METHODS
from warpsim.scene.model import Scene
from warpsim.scene.painted import check_maps, with_painted_pins
from warpsim.scene.placed import BUILTIN, Placed
from warpsim.scene.resolved import (
    MovingPoints,
    PlacedBody,
    PlacedCollider,
    ResolvedScene,
    box_middle,
    changed,
    placed_meshes,
)
from warpsim.scene.wearing import dressed
from warpsim.scene.worn import selected_vertices
from warpsim.scenes import builtin_asset

SIZES = (1e-6, 1e7)  # m; what float32 squares and cubes can hold
DRAFT_DETAIL = 0.25
MANY_CURVES = 10
COLLIDER_SAMPLES, MOST_SAMPLED_POINTS = 120, 20_000_000  # a second, and in all, of one that its file moves
OUTWEIGHED = 100.0  # the ratio of masses from which a body must keep more of its stiffness, to bear another


def resolve(scene: Scene | ResolvedScene) -> ResolvedScene:
    if isinstance(scene, ResolvedScene):
        return scene
    check_type("scene", scene, Scene, "a Scene, such as load_scene returns")
    with about(scene.source):
        bodies = _with_burdens(_with_ties(scene, place_bodies(scene)))
        return ResolvedScene(*dressed(scene, bodies), _place_colliders(scene))


def _with_burdens(bodies: list[PlacedBody]) -> list[PlacedBody]:
    """A body's mass is taken as that of its box, since none is meshed yet."""
    solids = dict.fromkeys(b.original for b in bodies if not (b.declaration.thin or b.plays_a_clip or b.settings.pin))
    masses = {body: body.settings.material.density * body.box_volume for body in solids}
    heaviest = max(masses.values(), default=0.0)
    light = [body for body, mass in masses.items() if OUTWEIGHED * mass < heaviest]
    return changed(bodies, light, partial(replace, outweighed=True)) if light else bodies


def _with_ties(scene: Scene, bodies: list[PlacedBody]) -> list[PlacedBody]:
    cloth = {body.name for body in bodies if body.is_cloth}
    names = {
        name for attachment in scene.attachment if cloth.isdisjoint(attachment.bodies) for name in attachment.bodies
    }
    bodies = changed(
        bodies, [body.original for body in bodies if body.name in names], lambda body: replace(body, tied=True)
    )
    for index, table in enumerate(scene.attachment):
        hung = next(body for body in bodies if body.name == table.bodies[0])
        if hung.settings.sag_free:
            with about(f"attachment[{index}]"):
                vertices = tuple(sorted({*hung.tied_vertices, *selected_vertices(table, hung).tolist()}))
            bodies = changed(bodies, [hung.original], partial(replace, tied_vertices=vertices))
    return bodies


def with_suction(resolved: ResolvedScene) -> ResolvedScene:
    """A body whose chamber is sucked collides with itself, unless it says otherwise, or its run began without."""

    def colliding_with_itself(body: PlacedBody) -> PlacedBody:
        settings = body.settings.model_copy(update={"self_collision": True})
        return replace(body, settings=settings, exact=_is_exact(settings, resolved.scene))

    sucked = [
        body.original
        for body in resolved.bodies
        if any(value < 0.0 for chamber in body.settings.chamber for _, value in chamber.value)
        and not ("self_collision" in body.settings.model_fields_set or resolved.implicit)
    ]
    return replace(resolved, bodies=changed(resolved.bodies, sucked, colliding_with_itself)) if sucked else resolved


def place_bodies(scene: Scene) -> list[PlacedBody]:
    """Bodies that name the same file share one asset."""
    loaded: dict[str | Path | Asset, Asset] = {}
    placed: list[PlacedBody] = []
    vertices, detail = 0, DRAFT_DETAIL if scene.solver.quality == "draft" else 1.0
    for settings in (body.with_distinct_actuators(f"body.{body.name}") for body in scene.body):
        with about(f"body.{settings.name}.mesh"):
            if settings.mesh not in loaded:
                loaded[settings.mesh] = load_mesh(settings.mesh)
            asset = loaded[settings.mesh]
            thickness = settings.thickness and settings.thickness / np.cbrt(np.prod(settings.scale))
            if settings.method and METHODS[settings.method].takes_guides:
                asset = as_guides(asset, thickness)
            elif asset.curves and thickness:
                asset = with_curves(asset, list(asset.curves), thickness)
        with about(f"body.{settings.name}"):
            outfit = undress(
                settings, as_rigged(without_hidden(asset, settings.hide), settings, scene.source), load_mesh
            )
            check_maps(settings, outfit.wearer)
            body = PlacedBody(
                with_painted_pins(settings, outfit.wearer),
                outfit.wearer,
                exact=_is_exact(settings, scene),
                squeezable=_can_touch(settings, scene),
                fitting_rig=outfit.fitting_rig,
                detail=detail,
            )
        with about(f"body.{settings.name}.mesh"):
            if not SIZES[0] <= body.size <= SIZES[1]:
                raise InputError(f"is {body.size:g} m long; scale it to between {SIZES[0]:g} and {SIZES[1]:g} m")
        with about(body.key):
            vertices += len(body.points) * (settings.count or 1)
            check_count(vertices, MOST_VERTICES, "vertices, with its copies and the bodies before it", "lower 'count'")
            check_method_keys(settings, body.declaration, body.asset)
            if len(asset.curves) >= MANY_CURVES and not (settings.method or settings.particles):
                notice(f'{body.key}: if its {len(asset.curves):,} curves are hair, method = "hair" is far quicker')
            wearers = _copies(body, [other for other in placed if other.template]) if settings.count else [body]
        placed += wearers
        for keys, cloth, garment in outfit.garments:
            placed += _worn(PlacedBody(keys, cloth, exact=True, garment=garment, detail=detail), wearers)
    return placed


def _worn(garment: PlacedBody, wearers: list[PlacedBody]) -> list[PlacedBody]:
    if not wearers[0].template:
        return [replace(garment, wearer=wearers[0].name)]
    changes = (
        {"name": f"{garment.name}_{index}", "rotation": wearer.settings.rotation, "position": wearer.settings.position}
        for index, wearer in enumerate(wearers)
    )
    return [
        replace(garment, settings=garment.settings.model_copy(update=change), template=garment, wearer=wearer.name)
        for change, wearer in zip(changes, wearers, strict=True)
    ]


def _can_touch(body: Body, scene: Scene) -> bool:
    return bool(scene.collider or len(scene.body) > 1 or (body.count or 1) > 1 or body.self_collision or body.worn)


def _is_exact(body: Body, scene: Scene) -> bool:
    given = "coarse" if "proxy" in body.modal.model_fields_set else None
    if scene.solver.quality == "draft" and "contact" not in scene.solver.model_fields_set:
        given = "coarse"
    return _can_touch(body, scene) and (body.contact or given or scene.solver.contact) == "exact"


def _copies(body: PlacedBody, earlier: list[PlacedBody]) -> list[PlacedBody]:
    settings, middle = body.settings, box_middle(body.points)
    if settings.scatter:
        middles = [other.from_original(box_middle(other.original.points)) for other in earlier]
        radii = [
            np.linalg.norm(other.points - middle, axis=1).max() for other, middle in zip(earlier, middles, strict=True)
        ]
        taken = np.c_[np.reshape(middles, (-1, 3)) - middle, radii]
        turns, shifts = settings.scatter.motions(len(settings.names), body.points - middle, taken)
    else:
        turns, shifts = (settings.grid or Grid()).motions(len(settings.names), body.points - middle)
    with warnings.catch_warnings(action="ignore"):  # of gimbal lock, where any of the equal answers will do
        rotations = Rotation.from_matrix(turns @ settings.turn).as_euler("xyz", degrees=True)
    positions = middle + shifts + turns @ (settings.position - middle)
    changes = (
        {"name": name, "rotation": tuple(rotation), "position": tuple(position)}
        for name, rotation, position in zip(settings.names, rotations, positions, strict=True)
    )
    return [replace(body, settings=settings.model_copy(update=change), template=body) for change in changes]


def _place_colliders(scene: Scene) -> list[PlacedCollider]:
    placed = []
    for settings in scene.collider:
        asset = cache = None
        if isinstance(settings, MeshCollider):
            with about(f"collider.{settings.name}.mesh"):
                loaded = load_mesh(settings.mesh)
                asset = Asset(placed_meshes(settings, loaded))
                cache = _played(loaded.rig, settings) if loaded.rig and loaded.rig.clips else None
        placed.append(PlacedCollider(settings, asset, cache))
    return placed


def _played(rig: Rig, settings: Placed) -> MovingPoints | None:
    clip, key = rig.clip(None), f"collider.{settings.name}"
    if rig.is_joint.any() and not rig.caches:
        notice(f"{key}: stands in its default pose; to play its clip, make it a body of method 'skin'")
        return None
    if len(rig.clips) > 1:
        notice(f"{key}: plays its first clip, '{clip.name}'; to choose another, make it a body of method 'skin'")
    times = np.unique(np.concatenate([[0.0] * (not rig.caches), *(channel.times for channel in clip.channels)]))
    if not rig.caches:  # between far keys a point moves on an arc
        interval = max(1.0 / COLLIDER_SAMPLES, times[-1] * len(rig.points) / MOST_SAMPLED_POINTS)
        times = np.unique(np.r_[times, np.arange(0.0, times[-1], interval)].round(6))
    check_count(len(times) * len(rig.points), 4 * MOST_VERTICES, "points in its cache", "shorten or simplify it")
    points = posed_points(rig, clip, times)
    if not rig.caches and np.allclose(points, default_blends(rig)[0], rtol=0.0, atol=1e-9):
        return None
    return MovingPoints(times, points * settings.scale @ settings.turn.T + settings.position, bool(rig.caches))


def load_mesh(mesh: str | Path | Asset) -> Asset:
    if isinstance(mesh, Asset):
        return mesh
    if isinstance(mesh, str) and mesh.startswith(BUILTIN):
        return replace(builtin_asset(mesh.removeprefix(BUILTIN)), source=mesh)
    return load_asset(mesh)
