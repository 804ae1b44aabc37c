"""A second model of a world, whose steps write a tape. Rollouts run in it, so the world itself stays as it is."""

from functools import cached_property

import numpy as np
import warp as wp

from warpsim.adjoint.linearised import Linearised
from warpsim.arrays import Floats, Ints
from warpsim.errors import notices_withheld
from warpsim.kernels.adjoint.frames import VisibleVertices
from warpsim.runtime.device import assemble, upload
from warpsim.runtime.state import Saved
from warpsim.runtime.threads import Team
from warpsim.scene.resolved import ResolvedScene
from warpsim.world.materials import materials_to_prepare
from warpsim.world.model import Model
from warpsim.world.rollout.makeup import Makeup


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
    def __init__(
        self, resolved: ResolvedScene, worlds: int | None, makeup: Makeup, start: Model, threads: int, graph: bool
    ) -> None:
        """It is prepared as the model `start` was if that can take this makeup, so that both take the same steps."""
        self.resolved, self.worlds, self.regions = makeup.with_regions(resolved), worlds or 1, makeup.regions
        gravity, prepared = np.array(resolved.scene.gravity), start.prepared
        if not (
            start.can_take(makeup.materials) and self.regions == [body.settings.region for body in resolved.bodies]
        ):
            prepared = materials_to_prepare(self.resolved.bodies, gravity, makeup.materials)
        with notices_withheld():
            self.model = Model(self.resolved, worlds, prepared, wp.zeros(1, wp.vec3d), Team(threads), graph, taped=True)
        self.model.allow_cuts(False)
        self.stepper, self.substeps = self.model.stepper, resolved.scene.substeps
        self.adjoint = self.stepper.start_taping()
        self.rows: dict[str, BodyRows] = {}
        for name, member in self.model.roster.members.items():
            number = self.model.roster.methods.index(member.method)
            self.rows[name] = BodyRows(
                self.adjoint.methods[number], int(self.adjoint.first_node[number]), member.indices
            )
        self._makeup: Makeup | None = None
        of_contacts = self.adjoint.of_contacts
        self.usual_friction: Floats = np.array(of_contacts.materials.numpy()["friction"] if of_contacts else [])
        self.parts = self.stepper.contact.sensors.parts if self.stepper.contact else []

    def can_take(self, makeup: Makeup) -> bool:
        return makeup.regions == self.regions and self.model.can_take(makeup.materials)

    def take(self, makeup: Makeup, friction: Floats) -> None:
        """`friction` is that of each of the `parts`."""
        earlier = self._makeup
        if earlier is not makeup and (
            not earlier or earlier.materials != makeup.materials or earlier.factors or makeup.factors
        ):
            self.model.take_materials(makeup.materials, makeup.factors)
        self._makeup = makeup
        if self.adjoint.of_contacts:
            materials = self.adjoint.of_contacts.materials.numpy()
            materials["friction"] = friction
            self.adjoint.of_contacts.materials.assign(materials)

    def restore(self, saved: Saved) -> None:
        self.stepper.clear_workspace()
        self.stepper.restore(saved)

    def body_at(self, node: int) -> str:
        return next(name for name, rows in self.rows.items() if (rows.nodes == node).any())
