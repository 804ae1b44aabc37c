"""The energy, momenta and volume of all flesh. They are summed on the device, since a report asks after every frame."""

from typing import TYPE_CHECKING

import warp as wp

from warpsim.arrays import Floats
from warpsim.fem.elements import Elements
from warpsim.geometry.volume import tet_volumes
from warpsim.kernels.core.launches import launch
from warpsim.kernels.fem import bulk
from warpsim.methods.projective.packing import PackedTets
from warpsim.protocol import Measures
from warpsim.runtime.device import reader, repeatable, upload

if TYPE_CHECKING:
    from warpsim.methods.projective.prestress import Prestress


class FleshBulk:
    def __init__(
        self,
        packed: PackedTets,
        elements: list[Elements],
        position: wp.array,
        velocity: wp.array,
        local: wp.array,
        prestress: "Prestress | None",
    ) -> None:
        """`local` holds the positions as the elements take them."""
        material = packed.join(lambda flesh: flesh.volume.corner_volume.sum(axis=1))
        self._tets = upload(packed.tets, wp.vec4i)
        self._shares = upload(material / tet_volumes(packed.nodes, packed.tets), wp.float64)
        self._mass, self._gradient = upload(packed.mass, wp.float64), wp.zeros_like(local)
        self._sums = wp.zeros(-(-len(self._mass) // bulk.RUN), bulk.NodeSums)
        self._volumes = wp.zeros(-(-len(self._tets) // bulk.RUN), wp.float64)

        def launches() -> None:
            self._gradient.zero_()
            for kind in elements:
                kind.add_gradient(local, self._gradient, viscous=False, everywhere=True)
            if prestress:
                prestress.add_gradient(local, self._gradient)
            launch(bulk.sum_nodes, len(self._sums), [self._mass, position, velocity, self._gradient, self._sums])
            launch(bulk.sum_volumes, len(self._volumes), [self._tets, self._shares, position, self._volumes])

        self._stored = prestress.energy if prestress else 0.0
        self._sum = repeatable(launches, as_graph=True)
        self._read_sums, self._read_volumes = reader(self._sums), reader(self._volumes)

    def measures(self, gravity: Floats) -> Measures:
        self._sum()
        sums = self._read_sums()
        return Measures(
            kinetic=float(sums["kinetic"].sum()),
            elastic=float(sums["elastic"].sum()) + self._stored,
            gravitational=-float(sums["moment"].sum(axis=0) @ gravity),
            momentum=sums["momentum"].sum(axis=0),
            angular_momentum=sums["angular_momentum"].sum(axis=0),
            volume=float(self._read_volumes().sum()),
        )
