"""The spin of one method's free parts, in the reverse of the implicit step."""

import warp as wp

from warpsim.adjoint.linearised import NodeLayout
from warpsim.kernels.adjoint import spin as kernels
from warpsim.kernels.solver.integration import Scheme
from warpsim.linalg.components import Components
from warpsim.runtime.device import assemble, upload, zeros
from warpsim.solver.unknowns import Unknowns


class SpinAdjoint:
    def __init__(
        self, layout: NodeLayout, unknowns: Unknowns, first_node: int, applied: wp.array, scheme: Scheme, contact: bool
    ) -> None:
        self._components, self._scheme, iterate = Components(unknowns.part), scheme, unknowns.iterate
        count = self._components.count
        self._spins = assemble(
            kernels.SpinCotangents,
            first_node=first_node,
            is_free=upload(layout.spins, int),
            pushed=unknowns.pushed,
            weight=wp.zeros(count, float),
            **zeros(count, kernels.Motion, "motion", "mean"),
            second=wp.zeros(count, wp.mat33),
            pull=wp.zeros(count, wp.spatial_vector),
            **zeros(count, wp.vec3, "of_spin", "of_impulse", "of_carried"),
        )
        motion = {"smooth": iterate.smooth if contact else iterate.delta, "velocity": layout.nodes.velocity}
        self._motion = assemble(kernels.StepMotion, iterate=iterate, applied=applied, **motion)
        self.taped: list[wp.array] = [iterate.drift, layout.nodes.velocity, self._spins.pushed]

    def clear(self) -> None:
        self._spins.of_carried.zero_()

    def account(self, *cotangents: object) -> None:
        """Before `integration.finish` is reversed."""
        self._components.per_chunk(kernels.add_nodes, self._scheme, self._motion, *cotangents, self._spins)
        self._components.per_component(kernels.account, self._scheme, self._spins)

    def correct(self, *cotangents: object) -> None:
        """And after."""
        self._components.per_chunk(kernels.correct, self._scheme, self._motion, self._spins, *cotangents)
