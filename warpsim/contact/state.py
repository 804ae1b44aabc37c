"""The proxies of all methods and mesh colliders in one set of arrays, and how they follow the methods' unknowns."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints, distinct_rows, offsets, totals
from warpsim.contact.materials import upload_materials
from warpsim.contact.surface import Collidable, ContactPart, ProxyViews, Surface
from warpsim.kernels.contact import thickening
from warpsim.kernels.contact.proxies import MOVES, Chosen, Flow, Proxies, choose_touched
from warpsim.kernels.core.launches import launch, spanning_threads, strided_threads
from warpsim.runtime.device import assemble, upload, view, zeros
from warpsim.runtime.threads import launch_shared

# As a share of the mean in its part: a point beside a clamp that was pushed hard enough to move would fling the rest.
LEAST_COMPLIANCE = 0.2


class CollisionState:
    """`collidables` lists those with a coupling first. Of the collider `shapes` it keeps only the materials."""

    def __init__(self, collidables: list[Collidable], shapes: list[ContactPart]) -> None:
        surfaces = [collidable.surface for collidable in collidables]
        self.surface = surface = Surface.join(surfaces)
        self.materials = materials = upload_materials(surface.parts + shapes)
        self.shape_materials = view(materials, np.array([len(surface.parts), len(materials)]))
        first_part, first_point = offsets([len(s.parts) for s in surfaces]), offsets([len(s.points) for s in surfaces])
        self.between = (
            sum(not part.world for part in surface.parts) > 1 or surface.parts[0].touches_itself
        )  # proxies can meet
        first_sphere = offsets([part.spheres * self.between for part in surface.parts])
        self.couplings = [collidable.coupling for collidable in collidables if collidable.coupling]
        self.all_points, self.touched_points = (
            [_choose_all(*first_point[index : index + 2]) for index in range(len(self.couplings))] for _ in range(2)
        )
        self.yielding = Surface.join(surfaces[: len(self.couplings)])
        count = len(surface.points)
        self.spheres = wp.zeros(int(first_sphere[-1]), wp.vec4)
        cell = _cells(surface)
        self.cells = int(cell.max()) + 1
        shared = zeros(count, wp.vec3, "position", "move", "turn")
        self.flow = assemble(
            Flow,
            **shared,
            **zeros(count, wp.vec3, "carried", "direction", "force", "carried_turn", "turn_direction", "torque"),
        )
        self.proxies = assemble(
            Proxies,
            materials=materials[: len(surface.parts)],
            centre=wp.zeros(len(surface.parts), wp.vec3d),
            part=upload(surface.part, int),
            thickness=upload(surface.thickness, float),
            reach=upload(surface.reach, float),
            rest=upload(surface.local_points(), wp.vec3),
            compliance=upload(np.concatenate([_compliance(collidable) for collidable in collidables]), float),
            cell=upload(cell, int),
            tied_to=wp.full(count, -1, int),
            touched=wp.zeros(count, int),
            shape=wp.zeros(count, wp.mat33),
            **shared,
        )
        self._thickness, self._watched = wp.clone(self.proxies.thickness), _watched(surface)
        self._shares = []
        for index, collidable in enumerate(collidables):
            parts, points = first_part[index : index + 2], first_point[index : index + 2]
            arrays = {name: view(getattr(self.flow, name), points) for name in ("position", "carried", "carried_turn")}
            arrays["shape"] = view(self.proxies.shape, points)
            share = ProxyViews(
                centre=view(self.proxies.centre, parts), spheres=view(self.spheres, first_sphere[parts]), **arrays
            )
            self._shares.append((collidable.place, share))

    def update(self) -> None:
        """Place every proxy for this step, once the methods have predicted their moves."""
        for place, share in self._shares:
            place(share)
        wp.copy(self.flow.move, self.flow.carried)

    def follow_all(self) -> None:
        """Bring the moves of all points up to date. Where a method's Jacobian is only of first order, correct them."""
        self.follow(MOVES, self.all_points)
        for coupling, chosen in zip(self.couplings, self.all_points, strict=True):
            if coupling.rectify:
                coupling.rectify(chosen, self.flow)

    def thicken(self) -> None:
        if count := len(self._watched.triangles):
            wp.copy(self.proxies.thickness, self._thickness)
            threads = spanning_threads(count)
            launch_shared(thickening.thicken, threads, [threads, self._watched, self.proxies], 2e-8 * count / threads)

    def choose_touched(self) -> None:
        """List the points that contacts use, so that an iteration visits only those."""
        for chosen in self.touched_points:
            chosen.count.zero_()
            launch(choose_touched, len(chosen.rows), [self.proxies.touched, chosen])

    def follow(self, aim: int, points: list[Chosen]) -> None:
        """Carry each method's moves or directions to its `points`."""
        for coupling, chosen in zip(self.couplings, points, strict=True):
            values = coupling.iterate.delta if aim == MOVES else coupling.iterate.direction
            coupling.jacobian.follow(values, aim, chosen, self.flow)

    def spread_forces(self, points: list[Chosen]) -> None:
        for coupling, chosen in zip(self.couplings, points, strict=True):
            coupling.jacobian.spread(chosen, self.flow, coupling.iterate.gradient)


def _compliance(collidable: Collidable) -> Floats:
    """Of each proxy point. It is zero only for a point that nothing can push."""
    if not collidable.coupling:
        return np.zeros(len(collidable.surface.part))
    compliance, part = collidable.coupling.jacobian.compliance, collidable.surface.part
    usual = totals(part, compliance) / np.bincount(part).clip(1)
    return collidable.coupling.jacobian.movable * np.maximum(compliance, LEAST_COMPLIANCE * usual[part] + 1e-30)


def _watched(surface: Surface) -> thickening.Watched:
    faces, counts = np.unique(surface.watched.triangle, return_counts=True)
    return assemble(
        thickening.Watched,
        triangles=upload(surface.triangles[faces], wp.vec3i),
        two_sided=upload(surface.two_sided[faces], int),
        first=upload(offsets(counts), int),
        point=upload(surface.watched.point, int),
        weights=upload(surface.watched.weights, wp.vec3),
    )


def _cells(surface: Surface) -> Ints:
    """The number of each point's cell, in a grid of its part's spacing."""
    spacing = np.array([part.spacing for part in surface.parts])[surface.part, None]
    return distinct_rows(np.c_[surface.part, np.rint(surface.local_points() / spacing).astype(np.int64)])[1]


def _choose_all(first: int, stop: int) -> Chosen:
    count = int(stop - first)
    rows = upload(np.arange(count), int)
    return assemble(Chosen, threads=strided_threads(count), first=int(first), count=wp.full(1, count, int), rows=rows)
