"""A second model of a world, whose steps write a tape. Rollouts run in it, so the world itself stays as it is."""

from functools import cached_property

import numpy as np
import warp as wp

from warpsim.adjoint.linearised import Linearised
from warpsim.adjoint.tape import TapedFrame
from warpsim.arrays import Floats, Ints
from warpsim.errors import notices_withheld
from warpsim.kernels.adjoint.frames import VisibleVertices
from warpsim.runtime.device import assemble, upload
from warpsim.runtime.state import Saved
from warpsim.runtime.threads import Team
from warpsim.scene.resolved import ResolvedScene
from warpsim.scene.worlds import MaterialTable
from warpsim.world.materials import materials_to_prepare
from warpsim.world.model import Model
from warpsim.world.rollout.makeup import Makeup
from warpsim.world.roster import Roster
from warpsim.world.sensors import Sensors
from warpsim.world.stepper import Stepper


class BodyRows:
    """Where one body of the scene is among the nodes of a replica."""

    def __init__(self, method: Linearised, first_node: int, indices: list[int]) -> None:
        self.method, self.indices, layout = method, indices, method.layout
        own = np.arange(*layout.first_node[indices[0] : indices[0] + 2])
        self._stride = len(layout.mass) // len(indices)
        self.local: Ints = own + self._stride * np.arange(len(indices))[:, None]  # (worlds, n), in its method
        self.nodes: Ints = self.local + first_node  # and among all
        self.free = layout.free[own]

    @cached_property
    def visible(self) -> VisibleVertices:
        embedding, heights = self.method.visible(self.indices[0])
        return assemble(
            VisibleVertices,
            nodes=wp.array(embedding.nodes + self.nodes[0, 0], int),
            weights=wp.array(embedding.weights, wp.float64),
            heights=upload(heights, wp.float64),
            nodes_per_world=self._stride,
        )


class Replica:
    """Commands and states go to `stepper`. That which is `taped` takes `substeps` for each frame."""

    def __init__(
        self,
        resolved: ResolvedScene,
        worlds: int | None,
        makeup: Makeup,
        start: Model,
        like: Model,
        threads: int,
        graph: bool,
    ) -> None:
        """`start` is the world's own model, and `like` is that or the last replica's."""
        self.resolved, self.worlds, self.regions = makeup.with_regions(resolved), worlds or 1, makeup.regions
        same_regions = self.regions == [body.settings.region for body in resolved.bodies]
        prepared = self._prepared(makeup, start if same_regions else None)
        with notices_withheld():
            self.model = Model(
                self.resolved, worlds, prepared, wp.zeros(1, wp.vec3d), Team(threads), graph, rolls_out=like
            )
        self.model.allow_cuts(False)
        self.stepper, (self.taped, roster, self.substeps) = self.model.stepper, self._taped()
        self.adjoint, self.rows = self.taped.start_taping(), dict[str, BodyRows]()
        for name, member in roster.members.items():
            number = roster.methods.index(member.method)
            first_node = int(self.adjoint.first_node[number])
            self.rows[name] = BodyRows(self.adjoint.methods[number], first_node, member.indices)
        self._makeup: Makeup | None = None
        self.taped_sensors = Sensors(roster, self.taped, self.adjoint.stepping.commands)
        self.last_tapes: dict[int, list[TapedFrame]] = {}  # see rollout.run
        self.loads_in_use: set[tuple[str, str]] = set()  # see rollout.loads
        self.sensors = self.taped.contact.sensors if self.taped.contact else None
        self.parts, of_contacts = self.sensors.parts if self.sensors else [], self.adjoint.of_contacts
        self.usual_friction: Floats = np.array(of_contacts.materials.numpy()["friction"] if of_contacts else [])

    def _prepared(self, makeup: Makeup, start: Model | None) -> MaterialTable:
        """Those of the world's own model if that could take this makeup, so that both take the same steps."""
        if start and start.can_take(makeup.materials):
            return start.prepared
        return materials_to_prepare(self.resolved.bodies, np.array(self.resolved.scene.gravity), makeup.materials)

    def _taped(self) -> tuple[Stepper, Roster, int]:
        return self.model.stepper, self.model.roster, self.resolved.scene.substeps

    def can_take(self, makeup: Makeup) -> bool:
        return makeup.regions == self.regions and self.model.can_take(makeup.materials)

    def _take_materials(self, makeup: Makeup) -> None:
        self.model.take_materials(makeup.materials, makeup.factors)

    def take(self, makeup: Makeup, friction: Floats) -> None:
        """`friction` is that of each of the `parts`."""
        if not (self._makeup and makeup.is_like(self._makeup)):
            self._take_materials(makeup)
        self._makeup = makeup
        if self.adjoint.of_contacts:
            materials = self.adjoint.of_contacts.materials.numpy()
            materials["friction"] = friction
            self.adjoint.of_contacts.materials.assign(materials)

    def restore(self, saved: Saved) -> None:
        self.taped.clear_workspace()
        self.stepper.restore(saved)

    def frame_after(self, now: int, frames: int) -> int:
        return now + frames

    def advance(self, now: int) -> None:
        """Take the frame that follows this one."""
        self.stepper.advance(self.substeps, (now + 1) * self.substeps)
        self.stepper.clear_loads()

    def has_missed(self) -> bool:
        """Whether a step of that frame fell short of even the scene's own tolerance."""
        assert self.stepper.convergence
        _, residual, converged = self.stepper.convergence.last_frame()
        return not converged and not 0.0 < residual <= self.resolved.scene.solver.tolerance

    def rewind(self, tape: TapedFrame) -> None:
        """Take the cotangents back through one frame."""
        self.adjoint.rewind(tape, self.substeps)

    def body_at(self, node: int) -> str:
        return next(name for name, rows in self.rows.items() if (rows.nodes == node).any())
