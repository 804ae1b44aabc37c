"""All ties of a world's attachments and seams, for either kind of step."""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Floats, Ints, offsets
from warpsim.contact.attaching import TieRow, buried_points, overlapped_points, points_of, tie_rows
from warpsim.contact.surface import EXACT_TOLERANCE, Surface
from warpsim.contact.timing import Timing
from warpsim.errors import InputError, about
from warpsim.kernels.core.sparse import Rows
from warpsim.runtime.device import assemble, upload
from warpsim.scene.attachments import Attachment
from warpsim.scene.body import Body
from warpsim.scene.resolved import PlacedBody, PlacedCollider, ResolvedScene
from warpsim.scene.worn import is_on_bind_pose


@dataclass(frozen=True)
class Bundle:
    """Ties that rip together: those of an attachment in one world, or one stitch."""

    rows: list[TieRow]
    places: Floats  # of the tied points
    names: tuple[str, ...]  # by which its reaction is read
    strength: float
    world: int
    collider: PlacedCollider | None = None
    sign: float = 1.0  # -1 if the tied points are on what the scene calls the second side


class TieLayout:
    def __init__(self, resolved: ResolvedScene, surface: Surface, now: Floats, yielding: int, timing: Timing) -> None:
        """`now` has the places of the surface's points at frame 0. Forces move the first `yielding` of them."""
        things: list[PlacedBody | PlacedCollider] = [*resolved.colliders, *resolved.bodies]
        named, self._worlds = {(thing.name, thing.world): thing for thing in things}, resolved.bodies[-1].world + 1
        self.exempt = np.full(len(surface.part), -1)  # for each point, the part that it does not collide with, or -1
        self.exempted_by = np.full(len(surface.part), -1)  # and the bundle for whose sake
        self._bundles = bundles = list[Bundle]()
        for world in range(self._worlds):
            for index, table in enumerate(resolved.scene.attachment):
                body, other = (named[name, world] for name in table.bodies)
                assert isinstance(body, PlacedBody)
                with about(f"attachment[{index}]"):
                    bundles.append(self._attach(table, body, other, surface, now, yielding))
        bundles += _stitch_bundles(surface, now)
        self.rows = rows = [row for bundle in bundles for row in bundle.rows]
        self.bundle = np.repeat(np.arange(len(bundles)), [len(bundle.rows) for bundle in bundles])  # of each tie
        self.world = np.array([bundle.world for bundle in bundles])[self.bundle]
        self.strength = np.array([bundle.strength for bundle in bundles])
        self.first = np.array([row.points[0] for row in rows])
        colliders = [bundle.collider for bundle in bundles if bundle.collider]
        self.tracks = timing.commands.tracks([(collider, collider.settings, collider.pivot) for collider in colliders])
        far_parts = [surface.part[row.points[1]] if len(row.points) > 1 else -1 for row in rows]
        self.sides = np.c_[surface.part[self.first], far_parts]
        track = np.cumsum([bool(bundle.collider) for bundle in bundles]) - 1
        self._track_of = np.where(self.sides[:, 1] < 0, track[self.bundle], -1)
        tolerances = np.array([min(part.tolerance, EXACT_TOLERANCE * part.size) for part in surface.parts] + [np.inf])
        self._tolerance = 0.5 * tolerances[self.sides].min(axis=1)

    def _attach(
        self,
        table: Attachment,
        body: PlacedBody,
        other: PlacedBody | PlacedCollider,
        surface: Surface,
        now: Floats,
        yielding: int,
    ) -> Bundle:
        at = now.copy()
        if isinstance(other, PlacedBody) and is_on_bind_pose(table, body, other):
            for thing in (body, other):
                its = points_of(thing, surface)
                at[its] = thing.to_world(surface.points[its])
        rows = tie_rows(table, body, other, at, surface)
        _check(rows, body, yielding)
        far, exempt = points_of(other, surface), np.full(len(surface.part), -1)
        for row in rows if len(far) else ():
            exempt[row.points[0]] = surface.part[row.points[-1] if len(row.points) > 1 else far[0]]
        exempt[overlapped_points(table, rows, far, at, surface)] = surface.part[rows[0].points[0]]
        for near_part, far_part in {tuple(surface.part[row.points[:2]]) for row in rows if len(row.points) > 1}:
            for guest, host in ((near_part, far_part), (far_part, near_part)):
                exempt[buried_points(np.flatnonzero(surface.part == guest), host, at, surface)] = host
        self.exempt[exempt >= 0], self.exempted_by[exempt >= 0] = exempt[exempt >= 0], len(self._bundles)
        places, collider = at[[row.points[0] for row in rows]], other if isinstance(other, PlacedCollider) else None
        return Bundle(rows, places, (table.name,) if table.name else (), table.strength or np.inf, body.world, collider)

    def device_rows(self) -> Rows:
        return assemble(
            Rows,
            start=upload(offsets([len(row.points) for row in self.rows]), int),
            column=upload(np.concatenate([row.points for row in self.rows]), int),
            value=upload(np.concatenate([row.weights for row in self.rows]), float),
        )

    def columns(self) -> dict[str, np.ndarray]:
        """The fields that a tie has in both kinds of step."""
        heights = np.array([row.height for row in self.rows])
        places = np.concatenate([bundle.places for bundle in self._bundles])
        return {"track": self._track_of, "place": places, "height": heights, "tolerance": self._tolerance}

    def with_tie_forces(self, points: Ints, pushes: Floats, forces: Floats) -> tuple[Ints, Floats]:
        """Points and the pushes on them, followed by those of the ties, whose `forces` are on the tied points."""
        shares = [np.outer(row.weights, force) for row, force in zip(self.rows, forces, strict=True)]
        return np.concatenate([points, *(row.points for row in self.rows)]), np.concatenate([pushes, *shares])

    def bears(self, name: str) -> bool:
        return any(name == known for bundle in self._bundles for known in bundle.names)

    def _on_second_thing(self, name: str, forces: Floats, places: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """The ties with this name; the signs that turn their forces onto the second thing; those forces; and their arms
        from the middle of what is tied. Each has an axis of worlds.
        """
        signs = np.array([-bundle.sign * (name in bundle.names) for bundle in self._bundles])[self.bundle]
        named = np.flatnonzero(signs)
        ties = named[np.argsort(self.world[named], kind="stable")].reshape(self._worlds, -1)
        places = places[self.first[ties]]
        arms = places - 0.5 * (places.min(axis=1, keepdims=True) + places.max(axis=1, keepdims=True))
        return ties, signs[ties, None], signs[ties, None] * forces[ties], arms

    def reaction(self, name: str, forces: Floats, places: Floats) -> Floats:
        """(worlds, 2, 3): on its second thing, about the middle of what is tied. `forces` are on the tied points."""
        *_, forces, arms = self._on_second_thing(name, forces, places)
        return np.stack([forces.sum(axis=1), np.cross(arms, forces).sum(axis=1)], axis=1)

    def reaction_cotangents(
        self, name: str, forces: Floats, places: Floats, of_reactions: Floats
    ) -> tuple[Floats, Floats]:
        """The reverse of `reaction`: those of each tie's force, and of the place of its point."""
        ties, signs, forces, arms = self._on_second_thing(name, forces, places)
        of_force, of_torque = of_reactions[:, :1], of_reactions[:, 1:]
        of_arms = np.cross(forces, of_torque)
        extremes = (arms == arms.min(axis=1, keepdims=True), arms == arms.max(axis=1, keepdims=True))
        in_middle = sum(0.5 * extreme / extreme.sum(axis=1, keepdims=True) for extreme in extremes)
        of_forces, of_places = np.zeros((2, len(self.rows), 3))
        of_forces[ties] = signs * (of_force + np.cross(of_torque, arms))
        of_places[ties] = of_arms - in_middle * of_arms.sum(axis=1, keepdims=True)
        return of_forces, of_places


def has_ties(resolved: ResolvedScene) -> bool:
    return bool(resolved.scene.attachment) or any(body.is_cloth and body.settings.seam for body in resolved.bodies)


def _stitch_bundles(surface: Surface, now: Floats) -> list[Bundle]:
    bundles, stitches = [], surface.stitches
    for index, node in enumerate(stitches.node):
        part = surface.parts[surface.part[node]]
        assert isinstance(part.settings, Body)
        name = part.settings.seam[stitches.seam[index]].name
        row = TieRow(np.r_[node, stitches.corners[index]], np.r_[1.0, -stitches.weights[index]], 0.0)
        names, sign = (name, f"{part.names[0]}.{name}") if name else (), 1.0 - 2.0 * stitches.side[index]
        bundles.append(Bundle([row], now[[node]], names, stitches.strength[index], part.world, sign=sign))
    return bundles


def _check(rows: list[TieRow], body: PlacedBody, yielding: int) -> None:
    if not rows:
        low, high = (", ".join(f"{x:.4g}" for x in corner) for corner in (body.points.min(0), body.points.max(0)))
        raise InputError(f"selects nothing; move it onto '{body.name}', which spans [{low}] to [{high}]")
    if rows[0].points.min() >= yielding:
        raise InputError("ties two things that only follow their clips or keyframes; give one a method that gives way")
