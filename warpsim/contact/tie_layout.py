"""All ties of a world's attachments, for either kind of step."""

import numpy as np

from warpsim.arrays import Floats, Ints, offsets
from warpsim.contact.attaching import TieRow, buried_points, overlapped_points, points_of, tie_rows
from warpsim.contact.surface import EXACT_TOLERANCE, Surface
from warpsim.contact.timing import Timing
from warpsim.errors import InputError, about
from warpsim.kernels.core.sparse import Rows
from warpsim.runtime.device import assemble, upload
from warpsim.scene.resolved import PlacedBody, PlacedCollider, ResolvedScene
from warpsim.scene.worn import is_on_bind_pose


class TieLayout:
    def __init__(self, resolved: ResolvedScene, surface: Surface, now: Floats, yielding: int, timing: Timing) -> None:
        """`now` has the places of the surface's points at frame 0. Forces move the first `yielding` of them."""
        self._tables = tables = resolved.scene.attachment
        things: list[PlacedBody | PlacedCollider] = [*resolved.colliders, *resolved.bodies]
        named, self._worlds = {(thing.name, thing.world): thing for thing in things}, resolved.bodies[-1].world + 1
        rows, places, owners, colliders = list[TieRow](), list[Floats](), list[int](), list[PlacedCollider]()
        tracks, exempt = list[int](), np.full(len(surface.part), -1)
        for world in range(self._worlds):
            for index, table in enumerate(tables):
                body, other = (named[name, world] for name in table.bodies)
                assert isinstance(body, PlacedBody)
                with about(f"attachment[{index}]"):
                    at = now.copy()
                    if isinstance(other, PlacedBody) and is_on_bind_pose(table, body, other):
                        for thing in (body, other):
                            its = points_of(thing, surface)
                            at[its] = thing.to_world(surface.points[its])
                    made = tie_rows(table, body, other, at, surface)
                    _check(made, body, yielding)
                far = points_of(other, surface)
                for row in made if len(far) else ():
                    exempt[row.points[0]] = surface.part[row.points[-1] if len(row.points) > 1 else far[0]]
                exempt[overlapped_points(table, made, far, at, surface)] = surface.part[made[0].points[0]]
                for near_part, far_part in {tuple(surface.part[row.points[:2]]) for row in made if len(row.points) > 1}:
                    for guest, host in ((near_part, far_part), (far_part, near_part)):
                        exempt[buried_points(np.flatnonzero(surface.part == guest), host, at, surface)] = host
                colliders += [other] if isinstance(other, PlacedCollider) else []
                tracks += [len(colliders) - 1 if len(row.points) == 1 else -1 for row in made]
                rows, places = rows + made, places + [at[row.points[0]] for row in made]
                owners += [world * len(tables) + index] * len(made)
        self.rows, self._places, self._track_of, self._owners = rows, places, tracks, np.array(owners)
        self.world = self._owners // len(tables)  # of each tie
        self.exempt = exempt  # for each point, the part that it does not collide with, or -1
        self.first = np.array([row.points[0] for row in rows])
        self.tracks = timing.commands.tracks([(collider, collider.settings, collider.pivot) for collider in colliders])
        far_parts = [surface.part[row.points[1]] if len(row.points) > 1 else -1 for row in rows]
        self.sides = np.c_[surface.part[self.first], far_parts]
        tolerances = np.array([min(part.tolerance, EXACT_TOLERANCE * part.size) for part in surface.parts] + [np.inf])
        self._tolerance = 0.5 * tolerances[self.sides].min(axis=1)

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
        places, tracks = np.array(self._places), np.array(self._track_of)
        return {"track": tracks, "place": places, "height": heights, "tolerance": self._tolerance}

    def with_tie_forces(self, points: Ints, pushes: Floats, forces: Floats) -> tuple[Ints, Floats]:
        """Points and the pushes on them, followed by those of the ties, whose `forces` are on the tied points."""
        shares = [np.outer(row.weights, force) for row, force in zip(self.rows, forces, strict=True)]
        return np.concatenate([points, *(row.points for row in self.rows)]), np.concatenate([pushes, *shares])

    def reaction(self, name: str, forces: Floats, places: Floats) -> Floats | None:
        """(worlds, 2, 3): on its second thing, about the middle of what is tied. `forces` are on the tied points."""
        index = next((index for index, table in enumerate(self._tables) if table.name and table.name == name), None)
        if index is None:
            return None
        ties = self._owners % len(self._tables) == index
        forces = -forces[ties].reshape(self._worlds, -1, 3).astype(float)
        places = places[self.first[ties]].reshape(forces.shape)
        arms = places - 0.5 * (places.min(axis=1, keepdims=True) + places.max(axis=1, keepdims=True))
        return np.stack([forces.sum(axis=1), np.cross(arms, forces).sum(axis=1)], axis=1)


def _check(rows: list[TieRow], body: PlacedBody, yielding: int) -> None:
    if not rows:
        low, high = (", ".join(f"{x:.4g}" for x in corner) for corner in (body.points.min(0), body.points.max(0)))
        raise InputError(f"selects nothing; move it onto '{body.name}', which spans [{low}] to [{high}]")
    if rows[0].points.min() >= yielding:
        raise InputError("ties two things that only follow their clips or keyframes; give one a method that gives way")
