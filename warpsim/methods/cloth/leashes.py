"""Garments' ties to their skinned poses."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.kernels.cloth import following
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.integration import Nodes
from warpsim.methods.cloth.sheet import Sheet
from warpsim.rigging.player import Player
from warpsim.rigging.rigs import local_rig
from warpsim.runtime.device import upload, upload_records
from warpsim.scene.resolved import PlacedBody, prepare_each
from warpsim.solver.stepping import Stepping

STIFFNESS = 100.0  # over a node's inertia
SLACK = 1.5  # sizes of the garment: a stray of a tenth of one is taken up in the last quarter of a loop


class Leashes:
    def __init__(self, garments: list[tuple[PlacedBody, Sheet, int]], inertia: Floats, stepping: Stepping) -> None:
        """Each comes with its first node."""
        bodies = [body for body, _, _ in garments]
        self._player = player = Player(
            bodies, prepare_each(bodies, local_rig), stepping.fps, stepping.time, stepping.dt
        )
        self._vertices, self._clock = upload(np.arange(player.first_vertex[-1]), int), (stepping.time, stepping.dt)
        self.skinned = wp.zeros(len(self._vertices), wp.vec3d)
        columns = []
        for index, (body, sheet, first) in enumerate(garments):
            period = 0.0 if stepping.rehearsing else player.periods[index]
            leashed = np.flatnonzero((np.isfinite(sheet.reach) | bool(period)) & (sheet.pin < 0))
            columns.append(
                {
                    "node": first + leashed,
                    "corners": player.first_vertex[index] + sheet.source.nodes[leashed],
                    "weights": sheet.source.weights[leashed],
                    "reach": sheet.reach[leashed].clip(max=1e30),
                    "stiffness": STIFFNESS * inertia[first + leashed],
                    "period": np.full(len(leashed), period),
                    "slack": np.full(len(leashed), SLACK * body.size),
                    "first_place": sheet.source[leashed].of(player.path(index, np.arange(len(body.points)), 0.0)[0]),
                }
            )
        self.leashes = upload_records(
            following.Leash, **{key: np.concatenate([column[key] for column in columns]) for key in columns[0]}
        )
        self.spheres = wp.zeros((len(self.leashes), 2), wp.vec4)
        self.openings = wp.zeros(len(inertia), following.Opening)

    def aim(self, nodes: Nodes, iterate: Iterate, skinned_before: wp.array | None = None) -> None:
        """It also fills `skinned_before`, with the skin of when the step begins."""
        steps = 1 if skinned_before is None else 2
        self._player.pose(steps, steps)
        if skinned_before is not None:
            self._player.skin(self._vertices, skinned_before, ago=1)
        self._player.skin(self._vertices, self.skinned)
        arguments = [self.leashes, self.skinned, *self._clock, nodes, self.openings, self.spheres, iterate]
        launch(following.aim, len(self.leashes), arguments)

    def add_gradient(self, iterate: Iterate) -> None:
        arguments = [self.leashes, self.spheres, iterate.delta, iterate.gradient]
        launch(following.add_gradient, len(self.leashes), arguments)
