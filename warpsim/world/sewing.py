"""Before all else, open seams are drawn shut, in a world of their own with no gravity, round what stands in the way."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import warp as wp

from warpsim.arrays import Floats, offsets, sum_by
from warpsim.assets.model import Asset
from warpsim.assets.posing import default_blends
from warpsim.cache import cached
from warpsim.contact.surface import ContactPart
from warpsim.control.commands import Commands
from warpsim.errors import about, notice
from warpsim.explicit.system import SmallSteps
from warpsim.geometry.graphs import components
from warpsim.geometry.normals import MovingNormals
from warpsim.kernels.core.launches import is_serial
from warpsim.progress import tell_progress
from warpsim.runtime.threads import Team
from warpsim.scene.colliders import MeshCollider
from warpsim.scene.fitting import skinned_like
from warpsim.scene.model import Scene, Solver
from warpsim.scene.resolved import PlacedBody, PlacedCollider, ResolvedScene, changed
from warpsim.scene.values import ZERO
from warpsim.solver.stepping import Stepping
from warpsim.world.roster import Roster
from warpsim.world.stepper import new_stepper

SHUT = 1e-4  # of its size: the widest gap of a seam that needs no sewing
RATE, CLOSING, RESTING = 240.0, 120, 40  # steps a second; and how many draw the seams shut, and then let the cloth rest
KEPT_SPEED = 0.85  # in each step, so that the panels do not swing


@dataclass(frozen=True)
class SewnShape:
    nodes: Floats
    points: Floats  # the visible vertices
    crosses: bool  # whether it ended in itself or in something else


def sewn(resolved: ResolvedScene, team: Team) -> ResolvedScene:
    """Each cloth with open seams then has its sewn shape as its asset, and its flat `pattern` as its shape at rest."""

    @cached
    def shape_of(staging: ResolvedScene, *_device: object) -> SewnShape:
        return _sew(staging, team)

    for body in filter(_is_open, dict.fromkeys(body.original for body in resolved.bodies)):
        first = next(other for other in resolved.bodies if other.original is body)
        wearer = next((other.original for other in resolved.bodies if other.name == first.wearer), None)
        obstacles = [_standing(wearer)] if wearer else [] if first.template else _surroundings(resolved, body)
        shape = shape_of(_staging(body, obstacles), wp.get_device().name, is_serial())
        if shape.crosses:
            cure = "lay its panels clear of each other and of what they are sewn round, or cut them larger"
            notice(f"{body.key}.seam: the cloth crosses a surface when it is sewn shut; {cure}")
        with about(body.key):
            asset = _sewn_asset(body, shape.points, wearer)
        change = partial(replace, asset=asset, pattern=body.asset, sewn_nodes=shape.nodes)
        resolved = replace(resolved, bodies=changed(resolved.bodies, [body], change))
    return resolved


def _pairs(body: PlacedBody) -> np.ndarray:
    return np.concatenate([seam.pairs for seam in body.settings.seam]).clip(max=len(body.points) - 1)


def _is_open(body: PlacedBody) -> bool:
    if not (body.is_cloth and body.settings.seam) or body.pattern:
        return False
    return bool(np.abs(np.diff(body.points[_pairs(body)], axis=1)).max() > SHUT * body.size)


def _standing(body: PlacedBody) -> PlacedCollider:
    """As a collider with no friction, in the pose that it, or what it wears, was modelled in."""
    points = (
        body.to_world(default_blends(body.fitting_rig)[0] * body.settings.scale) if body.fitting_rig else body.points
    )
    asset = Asset.from_surface(points, body.asset.triangles)
    return PlacedCollider(MeshCollider(mesh=asset, name=body.name, friction=0.0), asset)


def _surroundings(resolved: ResolvedScene, cloth: PlacedBody) -> list[PlacedCollider]:
    """The solid bodies and the colliders that it does not pass through."""
    part = ContactPart.of_body(cloth, 1.0)
    solids = [body for body in resolved.bodies if not body.is_sheet and part.meets(ContactPart.of_body(body, 1.0))]
    still = {"keyframes": (), "ignore": (), "restitution": 0.0}
    return [_standing(body) for body in solids] + [
        replace(collider, settings=collider.settings.model_copy(update=still), cache=None)
        for collider in resolved.colliders
        if part.meets(ContactPart.of_collider(collider))
    ]


def _staging(body: PlacedBody, obstacles: list[PlacedCollider]) -> ResolvedScene:
    pins = tuple(pin.model_copy(update={"keyframes": ()}) for pin in body.settings.pin)
    at_rest = {"velocity": ZERO, "angular_velocity": ZERO, "squash": (1.0, 1.0, 1.0), "pin": pins, "chamber": ()}
    sliding = {"yield_strain": None, "ignore": (), "restitution": 0.0, "friction": 0.0}
    settings = body.settings.model_copy(update={**at_rest, **sliding})
    scene = Scene(body=(settings,), fps=RATE, gravity=ZERO, solver=Solver(integrator="explicit", substeps=1))
    return ResolvedScene(scene, [replace(body, settings=settings, garment=None, worn=False)], obstacles)


def _sew(staging: ResolvedScene, team: Team) -> SewnShape:
    stepping = replace(Stepping.of(staging, wp.zeros(1, wp.vec3d), Commands(staging, 1)), rehearsing=True)
    roster = Roster(staging.bodies, stepping, True)
    stepper, (method,) = new_stepper(roster.methods, staging, stepping, team, graph=True), roster.methods
    steps = stepper.contact
    assert isinstance(steps, SmallSteps) and steps.ties
    gaps, velocity = steps.ties.gaps(), method.state()["velocity"].array
    progress = np.linspace(0.0, 1.0, CLOSING + 1)
    opening = np.pad(1.0 - progress**2 * (3.0 - 2.0 * progress), (0, RESTING))
    for step, change in enumerate(np.diff(opening)):
        steps.ties.hold_open(opening[step] * gaps, change * RATE * gaps)
        stepper.advance(1, step + 1)
        velocity.assign(KEPT_SPEED * velocity.numpy())
        tell_progress("sewing", step + 1, CLOSING + RESTING)
    roster.update()
    crosses = bool(steps.detector.candidates.crossed.numpy().any())
    return SewnShape(method.structure(0).nodes, np.array(method.points.numpy()), crosses)


def _sewn_asset(body: PlacedBody, points: Floats, wearer: PlacedBody | None) -> Asset:
    """The vertices of a pair are put at one place, so that a garment's skin weights are the same on both sides."""
    joint = components(len(points), _pairs(body))
    points = (sum_by(joint, points, 0) / np.bincount(joint)[:, None])[joint]
    points = (points - body.settings.position) @ body.settings.turn / body.settings.scale
    pieces = np.split(points, offsets([len(mesh.points) for mesh in body.asset.meshes])[1:-1])
    meshes = (
        replace(mesh, points=piece, normals=mesh.normals and MovingNormals(mesh).at(piece), tangents=None)
        for mesh, piece in zip(body.asset.meshes, pieces, strict=True)
    )
    asset = replace(body.asset, meshes=tuple(meshes), rig=None)
    if not (wearer and (rig := wearer.fitting_rig or wearer.asset.rig)):
        return asset
    return skinned_like(asset, wearer.asset, rig)
