"""What a world keeps from one rollout to the next."""

from collections.abc import Mapping

from warpsim.control.inputs import Values
from warpsim.scene.resolved import ResolvedScene
from warpsim.world.model import Model
from warpsim.world.rollout.inputs import known_inputs, read_inputs
from warpsim.world.rollout.makeup import makeup_of
from warpsim.world.rollout.obstacles import check_differentiable
from warpsim.world.rollout.replica import Replica
from warpsim.world.rollout.run import TapedRun


class RolloutSource:
    def __init__(self, resolved: ResolvedScene, model: Model, worlds: int | None, threads: int, graph: bool) -> None:
        check_differentiable(resolved)
        self._resolved, self._worlds, self._threads, self._graph = resolved, worlds, threads, graph
        self._known = known_inputs(resolved, model)
        self._replica: Replica | None = None  # the last, which serves again if it can take the new materials in place

    def run(self, model: Model, now: int, frames: int, given: Mapping[str, Values]) -> TapedRun:
        inputs = read_inputs(given, self._known, frames, self._worlds)
        makeup = makeup_of(self._resolved.bodies, model.materials, inputs)
        if not (self._replica and self._replica.can_take(makeup)):
            self._replica = Replica(self._resolved, self._worlds, makeup, model, self._threads, self._graph)
        return TapedRun(self._replica, makeup, inputs, frames, model.stepper.saved(), now, bool(self._worlds))
