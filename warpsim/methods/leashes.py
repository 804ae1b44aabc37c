"""The ties of garments and hair to their skinned poses."""

from dataclasses import dataclass

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats
from warpsim.assets.rig import Rig
from warpsim.geometry.volume import Embedding
from warpsim.kernels.cloth import following
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.integration import Nodes
from warpsim.rigging.player import Player
from warpsim.runtime.device import upload, upload_records
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping

STIFFNESS = 100.0  # over a node's inertia
SLACK = 1.5  # sizes of the garment: a stray of a tenth of one is taken up in the last quarter of a loop


@dataclass(frozen=True)
class WornNodes:
    """The nodes of one garment, or of one rig's hair."""

    body: PlacedBody
    rig: Rig  # in the body's own frame
    source: Embedding  # of each node, on three of the rig's points
    reach: Floats  # from its skinned place; 0 holds it there
    pinned: Flags
    first: int  # among its method's


class Leashes:
    def __init__(self, worn: list[WornNodes], inertia: Floats, stepping: Stepping) -> None:
        bodies, rigs = [nodes.body for nodes in worn], [nodes.rig for nodes in worn]
        self._player = player = Player(bodies, rigs, stepping.fps, stepping.time, stepping.dt)
        self._vertices, self._clock = upload(np.arange(player.first_vertex[-1]), int), (stepping.time, stepping.dt)
        self.skinned = wp.zeros(len(self._vertices), wp.vec3d)
        columns = []
        for index, nodes in enumerate(worn):
            period = 0.0 if stepping.rehearsing else player.periods[index]
            leashed = np.flatnonzero((np.isfinite(nodes.reach) | bool(period)) & ~nodes.pinned)
            source, at_first = nodes.source[leashed], player.path(index, np.arange(len(nodes.rig.points)), 0.0)[0]
            columns.append(
                {
                    "node": nodes.first + leashed,
                    "corners": player.first_vertex[index] + source.nodes,
                    "weights": source.weights,
                    "reach": nodes.reach[leashed].clip(max=1e30),
                    "stiffness": STIFFNESS * inertia[nodes.first + leashed],
                    "period": np.full(len(leashed), period),
                    "slack": np.full(len(leashed), SLACK * nodes.body.size),
                    "first_place": source.of(at_first),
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
