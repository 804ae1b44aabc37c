"""The model: all that is prepared from a scene and its materials, and that a step never changes."""

import secrets
from collections.abc import Mapping
from dataclasses import replace

import warp as wp

from warpsim.arrays import Floats
from warpsim.control.commands import Commands
from warpsim.errors import notices_withheld
from warpsim.fem.restiffening import Calibrated, Restiffening
from warpsim.protocol import Restiffenable
from warpsim.runtime.threads import Team
from warpsim.scene.resolved import ResolvedScene
from warpsim.scene.worlds import MaterialTable, in_worlds, material_table
from warpsim.solver.stepping import Stepping
from warpsim.world.controls import Controls
from warpsim.world.inspector import Inspector
from warpsim.world.materials import changes_in_place, materials_to_prepare
from warpsim.world.roster import Roster
from warpsim.world.run_in import run_in
from warpsim.world.sensors import Sensors
from warpsim.world.stepper import Stepper, new_stepper
from warpsim.world.stepper.settling import Settler
from warpsim.world.stepper.twins import Twins


class Model:
    """`resolved` is one world. `materials` are None for a single world that has the scene's own.

    A model that takes the place of an `earlier` one skips the run-in, since it is given that one's state. One for
    rollouts takes as many small steps as the model that it `rolls_out`, if it can.
    """

    def __init__(
        self,
        resolved: ResolvedScene,
        worlds: int | None,
        materials: MaterialTable | None,
        grab_goal: wp.array,
        team: Team,
        graph: bool,
        earlier: "Model | None" = None,
        rolls_out: "Model | None" = None,
    ) -> None:
        self._resolved, self._worlds, self._graph = resolved, worlds, graph
        self.prepared = self.materials = materials or material_table(resolved, 1, {})
        self.identity = secrets.token_hex(8)  # by which a snapshot says whose modes its coordinates are of
        whole = in_worlds(resolved, materials) if materials else resolved
        self.commands = Commands(resolved, worlds or 1)
        self.stepping = Stepping.of(resolved, grab_goal, self.commands)
        if rolls_out:
            kind, in_frame = rolls_out.stepper.steps
            self.stepping = self.stepping.for_rollouts(in_frame // resolved.scene.substeps * (kind == "explicit"))
        self.roster: Roster = Roster(whole.bodies, self.stepping, graph, earlier.roster if earlier else None)
        if not earlier:
            run_in(resolved, self.roster, team)
        self._calibrated = [
            [Calibrated(info.young, info.frequencies_hz) for info in self.roster.infos(world)]
            for world in range(worlds or 1)
        ]
        self.stepper: Stepper = new_stepper(self.roster.methods, whole, self.stepping, team, graph)
        self._twins = Twins(resolved, whole, self.stepping, team.size, graph, is_batch=bool(worlds))
        self._settler: Settler | None = None
        self.allow_cuts(True)
        self.controls = Controls(self.roster, self.stepper, self.commands, worlds)
        self.sensors = Sensors(self.roster, self.stepper, self.commands)
        self.inspector = Inspector(resolved, self.roster, self.stepper, self.commands)

    def allow_cuts(self, allowed: bool) -> None:
        """Whether a step that falls short may be taken again in halves."""
        self._cuts_allowed = allowed
        self._twins.allow_cuts(self.stepper, allowed)

    def settler(self) -> Settler:
        self._settler = self._settler or Settler(self._twins, self.roster.methods, self.stepper.steps[0])
        return self._settler

    def settle(self, frame: int) -> None:
        self.stepper.take_rest(self.settler().settle(self.stepper, frame))

    def _changes_to(self, materials: MaterialTable) -> list[list[Restiffening]] | None:
        return changes_in_place(
            self._resolved.bodies, self.stepping.gravity, self.prepared, materials, self._calibrated
        )

    def can_take(self, materials: MaterialTable) -> bool:
        """Whether each is near enough to the one that was prepared."""
        return self._changes_to(materials) is not None

    def take_materials(self, materials: MaterialTable, factors: Mapping[tuple[int, int], Floats] | None = None) -> bool:
        """Change to these materials in place, if it can. `factors` are `Restiffening.tetrahedra`, by world and body."""
        bodies, changes = self._resolved.bodies, self._changes_to(materials)
        if changes is None:
            return False
        for (world, body), each in (factors or {}).items():
            changes[world][body] = replace(changes[world][body], tetrahedra=each)
        for method in self.roster.methods:
            if isinstance(method, Restiffenable):
                name = method.info[0].method
                method.restiffen([row[i] for row in changes for i, body in enumerate(bodies) if body.method == name])
        self.materials, self._settler = materials, None
        self._twins = replace(self._twins, whole=in_worlds(self._resolved, materials))
        self.allow_cuts(self._cuts_allowed)
        self.stepper.materials_changed()
        return True

    def prepared_for(self, materials: MaterialTable) -> "Model":
        """A new model in its start state, which can take these in place."""
        shared = materials_to_prepare(self._resolved.bodies, self.stepping.gravity, materials)
        team, goal = Team(self._twins.threads), self.stepping.grab_goal
        with notices_withheld():
            return Model(self._resolved, self._worlds, shared, goal, team, self._graph, earlier=self)
