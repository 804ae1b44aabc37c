"""The proxies of all methods and mesh colliders in one set of arrays, and how they follow the methods' unknowns."""

from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import offsets
from warpsim.contact.meshes import MeshColliders
from warpsim.contact.surface import Exposed, Piece, Response, Surface, Toucher, spring_compliance
from warpsim.contact.traits import ignored_names, upload_traits
from warpsim.device import assemble, strided_threads, upload, zeros
from warpsim.kernels.proxies import MOVES, Chosen, Flow, Proxies, choose_touched
from warpsim.scene.placement import PlacedCollider


class Exposure:
    """`methods` lists those with unknowns first."""

    def __init__(self, methods: list[Toucher], colliders: list[PlacedCollider], time: wp.array, dt: float) -> None:
        meshes = [collider for collider in colliders if collider.asset]
        touchers: list[Toucher] = [*methods, *([MeshColliders(meshes, time, dt)] if meshes else [])]
        surfaces = [toucher.surface for toucher in touchers]
        self.surface = surface = Surface.join(surfaces)
        self.ignored = ignored_names(surface.pieces + [Piece.of_collider(c) for c in colliders if not c.asset])
        first_part, first_point = offsets([len(s.pieces) for s in surfaces]), offsets([len(s.points) for s in surfaces])
        self.between = len(surface.pieces) > 1 or surface.pieces[0].touches_itself  # whether proxies can meet
        first_sphere = offsets([piece.spheres * self.between for piece in surface.pieces])
        self.responses: list[Response] = [toucher.unknowns for toucher in touchers if toucher.unknowns]
        self.all_points, self.touched_points = (
            [_choose_all(*first_point[index : index + 2]) for index in range(len(self.responses))] for _ in range(2)
        )
        self.yielding = Surface.join(surfaces[: len(self.responses)])
        compliance = [
            spring_compliance(t.unknowns, t.surface.part) if t.unknowns else np.zeros(len(t.surface.part))
            for t in touchers
        ]
        count = len(surface.points)
        self.spheres = wp.zeros(int(first_sphere[-1]), wp.vec4)
        shared = zeros(count, wp.vec3, "position", "move", "turn")
        self.flow = assemble(
            Flow,
            **shared,
            **zeros(count, wp.vec3, "carried", "direction", "force", "carried_turn", "turn_direction", "torque"),
        )
        self.proxies = own = assemble(
            Proxies,
            traits=upload_traits(surface.pieces, self.ignored),
            centre=wp.zeros(len(surface.pieces), wp.vec3d),
            part=upload(surface.part, int),
            thickness=upload(surface.thickness, float),
            reach=upload(surface.reach, float),
            rest=upload(surface.local_points(), wp.vec3),
            compliance=upload(np.concatenate(compliance), float),
            touched=wp.zeros(count, int),
            shape=wp.zeros(count, wp.mat33),
            **shared,
        )
        self._shares = []
        for index, toucher in enumerate(touchers):
            parts, points = first_part[index : index + 2], first_point[index : index + 2]
            arrays = {name: _view(getattr(self.flow, name), points) for name in ("position", "carried", "carried_turn")}
            arrays["shape"] = _view(own.shape, points)
            share = Exposed(centre=_view(own.centre, parts), spheres=_view(self.spheres, first_sphere[parts]), **arrays)
            self._shares.append((toucher, share))

    def update(self) -> None:
        """Once the methods have predicted their moves."""
        for toucher, share in self._shares:
            toucher.expose(share)
        wp.copy(self.flow.move, self.flow.carried)
        self.follow(MOVES, self.all_points)

    def choose_touched(self) -> None:
        """Once the contacts are found."""
        for chosen in self.touched_points:
            chosen.count.zero_()
            wp.launch(choose_touched, len(chosen.rows), [self.proxies.touched, chosen])

    def follow(self, aim: int, points: list[Any]) -> None:
        """Carry each method's moves or directions to its `points`."""
        for response, chosen in zip(self.responses, points, strict=True):
            values = response.iterate.delta if aim == MOVES else response.iterate.direction
            response.carriers.follow(values, aim, chosen, self.flow)

    def spread_forces(self, points: list[Any]) -> None:
        for response, chosen in zip(self.responses, points, strict=True):
            response.carriers.spread(chosen, self.flow, response.iterate.gradient)


def _choose_all(first: int, stop: int) -> Any:
    count = int(stop - first)
    rows = upload(np.arange(count), int)
    return assemble(Chosen, threads=strided_threads(count), first=int(first), count=wp.full(1, count, int), rows=rows)


def _view(array: wp.array, bounds: Any) -> wp.array:
    return array[int(bounds[0]) : int(bounds[1])] if bounds[1] > bounds[0] else wp.zeros(0, array.dtype)
