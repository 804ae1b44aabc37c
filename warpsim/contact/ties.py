"""A world's attachments on the device."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats, offsets, totals
from warpsim.contact.attaching import TieRow, buried_points, overlapped_points, points_of, tie_rows
from warpsim.contact.state import CollisionState
from warpsim.contact.timing import Timing
from warpsim.device import assemble, upload, upload_records, zeros
from warpsim.errors import InputError, about
from warpsim.kernels.contact import ties as kernels
from warpsim.kernels.contact.contact_energy import OVER_FLESH, OVER_INERTIA
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.solver.parts import Pairs, Parts
from warpsim.kernels.solver.stopping import Shortfalls
from warpsim.scene.placement import PlacedBody, PlacedCollider, ResolvedScene
from warpsim.scene.worn import is_on_bind_pose

KEPT = 0.99  # so that ties which contradict each other settle, as springs of a hundred times k
CLOTH_HARDNESS = 10.0  # along itself, over what it gives across
HEAVIER_SHARE = 0.1  # of the heavier side's inertia, which the lighter one must be able to hold


class Attachments:
    def __init__(self, resolved: ResolvedScene, collision: CollisionState, timing: Timing) -> None:
        """Once the collision state is that of frame 0."""
        self._collision, self._time, surface = collision, timing.time, collision.surface
        self._tables = tables = resolved.scene.attachment
        things: list[PlacedBody | PlacedCollider] = [*resolved.colliders, *resolved.bodies]
        named, self._worlds = {(own.name, own.world): own for own in things}, resolved.bodies[-1].world + 1
        rows, places, owners, colliders = list[TieRow](), list[Floats](), list[int](), list[PlacedCollider]()
        tracks, exempt, now = list[int](), np.full(len(surface.part), -1), self._places()
        for world in range(self._worlds):
            for index, table in enumerate(tables):
                body, other = (named[name, world] for name in table.bodies)
                assert isinstance(body, PlacedBody)
                with about(f"attachment[{index}]"):
                    at = now.copy()
                    if isinstance(other, PlacedBody) and is_on_bind_pose(table, body, other):
                        for thing in (body, other):
                            its = points_of(thing, collision)
                            at[its] = thing.to_world(surface.points[its])
                    made = tie_rows(table, body, other, at, collision)
                    _check(made, body, len(collision.yielding.part))
                far = points_of(other, collision)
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
        collision.proxies.tied_to.assign(exempt.astype(np.int32))
        self._owners, self._first = np.array(owners), np.array([row.points[0] for row in rows])
        self._tracks = timing.commands.tracks([(own, own.settings, own.pivot) for own in colliders])
        sides = [
            (surface.part[row.points[0]], surface.part[row.points[1]] if len(row.points) > 1 else -1) for row in rows
        ]
        self.parts, pair = np.unique(sides, axis=0, return_inverse=True)
        self._tied = upload(self.parts, wp.vec2i)
        tolerances = np.array([min(own.tolerance, 6e-4 * own.size) for own in surface.parts] + [np.inf])
        stiffness, kept = self._stiffness(rows, pair), np.full(len(rows), KEPT)
        # A spring in the prefactored matrix stands for a far side that hardly gives way, which a seam's does.
        firm = np.array([far < 0 or not surface.parts[far].cloth for _, far in sides])
        for coupling, chosen in zip(collision.couplings, collision.all_points, strict=True):
            own = firm & (self._first >= chosen.first) & (self._first < chosen.first + len(chosen.rows))
            if coupling.brace and own.any():
                stiffness[own], kept[own] = coupling.brace(self._first[own] - chosen.first), 0.0
        self._ties = assemble(
            kernels.Ties,
            rows=assemble(
                Rows,
                start=upload(offsets([len(row.points) for row in rows]), int),
                column=upload(np.concatenate([row.points for row in rows]), int),
                value=upload(np.concatenate([row.weights for row in rows]), float),
            ),
            tie=upload_records(
                kernels.Tie,
                pair=len(surface.parts) + pair,
                track=tracks,
                place=places,
                height=[row.height for row in rows],
                stiffness=stiffness,
                kept=kept,
                tolerance=0.5 * tolerances[self.parts].min(axis=1)[pair],
            ),
            **zeros(len(rows), wp.vec3, "gap", "force"),
        )

    def _places(self, moved: bool = False) -> Floats:
        """What is moved from outside is a step behind at frame 0."""
        proxies, flow = self._collision.proxies, self._collision.flow
        part = self._collision.surface.part
        outside = (np.arange(len(part)) >= len(self._collision.yielding.part))[:, None]
        return proxies.centre.numpy()[part] + flow.position.numpy() + (moved | outside) * flow.move.numpy()

    def _stiffness(self, rows: list[TieRow], pair: np.ndarray) -> Floats:
        """As for contacts: a few times that of the flesh, and in all a few times the inertia."""
        collision, surface = self._collision, self._collision.surface
        points, weights = (
            np.concatenate(own) for own in zip(*((r.points, np.abs(r.weights)) for r in rows), strict=True)
        )
        cell, cloth = collision.proxies.cell.numpy()[points], np.array([own.cloth for own in surface.parts])
        give = collision.proxies.give.numpy()[points] / np.where(cloth, CLOTH_HARDNESS, 1.0)[surface.part[points]]
        row = np.repeat(np.arange(len(rows)), [len(own.points) for own in rows])
        give = totals(row, weights * give * np.maximum(totals(cell, weights), 1.0)[cell])
        inertia = np.zeros(len(surface.parts) + 1)
        np.add.at(
            inertia, collision.yielding.part, np.concatenate([own.jacobian.inertia for own in collision.couplings])
        )
        lighter, heavier = np.sort(inertia[self.parts], axis=1).T
        whole = OVER_INERTIA * np.where(lighter > 0, np.maximum(lighter, HEAVIER_SHARE * heavier), heavier)
        return 1.0 / (give / OVER_FLESH + (np.bincount(pair) / whole)[pair])

    def _per_tie(self, kernel: wp.Kernel, *arguments: object) -> None:
        launch(kernel, len(self._owners), list(arguments))

    def enter(self, parts: Parts, pairs: Pairs) -> None:
        """Into a list of pairs that has just been begun."""
        proxies = self._collision.proxies
        launch(kernels.list_pairs, len(self._tied), [self._tied, parts, proxies, pairs])
        self._per_tie(kernels.aim, self._tracks, self._time, proxies, pairs, self._ties)

    def add_forces(self, parts: Parts, pairs: Pairs, energies: wp.array) -> None:
        self._per_tie(kernels.add_forces, self._ties, pairs, self._collision.flow, parts.island, energies)

    def add_stiffness(self, parts: Parts, pairs: Pairs, loaded: bool) -> None:
        self._per_tie(kernels.add_stiffness, self._ties, self._collision.flow, loaded, pairs, parts)

    def renew_forces(self, parts: Parts, pairs: Pairs, shortfalls: Shortfalls) -> None:
        self._per_tie(kernels.renew_forces, self._collision.flow, pairs, parts.island, self._ties, shortfalls)

    def reaction(self, name: str) -> Floats | None:
        """(worlds, 2, 3): on its second thing, about the middle of what is tied."""
        index = next((index for index, own in enumerate(self._tables) if own.name and own.name == name), None)
        if index is None:
            return None
        own = self._owners % len(self._tables) == index
        forces = -self._ties.force.numpy()[own].reshape(self._worlds, -1, 3).astype(float)
        places = self._places(moved=True)[self._first[own]].reshape(forces.shape)
        arms = places - 0.5 * (places.min(axis=1, keepdims=True) + places.max(axis=1, keepdims=True))
        return np.stack([forces.sum(axis=1), np.cross(arms, forces).sum(axis=1)], axis=1)

    def state(self) -> dict[str, wp.array]:
        return {"tie_forces": self._ties.force}


def _check(rows: list[TieRow], body: PlacedBody, yielding: int) -> None:
    if not rows:
        low, high = (", ".join(f"{x:.4g}" for x in corner) for corner in (body.points.min(0), body.points.max(0)))
        raise InputError(f"selects nothing; move it onto '{body.name}', which spans [{low}] to [{high}]")
    if rows[0].points.min() >= yielding:
        raise InputError("ties two things that only follow their clips or keyframes; give one a method that gives way")
