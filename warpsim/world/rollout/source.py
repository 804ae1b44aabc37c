"""What a world keeps from one rollout to the next."""

from collections.abc import Mapping

from warpsim.control.inputs import Values
from warpsim.errors import InputError
from warpsim.scene.resolved import ResolvedScene
from warpsim.world.model import Model
from warpsim.world.rollout.inputs import InputKind, known_inputs, read_inputs
from warpsim.world.rollout.makeup import makeup_of
from warpsim.world.rollout.obstacles import check_differentiable
from warpsim.world.rollout.replica import Replica
from warpsim.world.rollout.run import TapedRun
from warpsim.world.rollout.settling import SettlingReplica


class RolloutSource:
    def __init__(self, resolved: ResolvedScene, model: Model, worlds: int | None, threads: int, graph: bool) -> None:
        check_differentiable(resolved)
        self._resolved, self._worlds, self._threads, self._graph = resolved, worlds, threads, graph
        self._known = known_inputs(resolved, model)
        self._replicas: dict[bool, Replica] = {}  # the last, which serves again if it can take the new materials

    def run(self, model: Model, now: int, frames: int, given: Mapping[str, Values], settle: bool) -> TapedRun:
        inputs = read_inputs(given, self._known, frames, self._worlds)
        if start := next((each for each in inputs if settle and each.meaning.kind == InputKind.START), None):
            raise InputError(f"{start.key}: an equilibrium has no gradient by where it started; use set_state instead")
        makeup = makeup_of(self._resolved.bodies, model.materials, inputs)
        if not (settle in self._replicas and self._replicas[settle].can_take(makeup)):
            kind = SettlingReplica if settle else Replica
            like = self._replicas[settle].model if settle in self._replicas else model
            self._replicas[settle] = kind(self._resolved, self._worlds, makeup, model, like, self._threads, self._graph)
        return TapedRun(self._replicas[settle], makeup, inputs, frames, model.stepper.saved(), now, bool(self._worlds))
