"""The loads of domains on their pins.

A pin that holds by springs bears their forces. One that carries a root's frame bears whatever the part's momentum does
not take up: the sum of weight, inertia, outer forces and springs. That is exact in statics, however few the modes are.
"""

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints, sum_by
from warpsim.forces.reactions import PinLoads
from warpsim.kernels.core.launches import launch
from warpsim.kernels.reduced.reactions import measure_springs
from warpsim.reduced.constraints import DomainConstraints
from warpsim.reduced.dynamics import Dynamics
from warpsim.reduced.packing import PackedDomains


def domain_pin_loads(
    packed: PackedDomains,
    dynamics: Dynamics,
    constraints: DomainConstraints,
    on_points: tuple[Ints, Floats, Floats],
    on_nodes: Floats,
) -> PinLoads:
    """`on_points` has outer forces as their parts, points and forces. `on_nodes` has them on the `Unknowns`."""
    count, (origins, centres, unbalanced) = packed.count, dynamics.weight_and_inertia()
    springs, (tracks, time) = constraints.springs[: len(constraints.sprung)], constraints.clock
    places, pulls = (wp.zeros(len(springs), wp.vec3d) for _ in range(2))
    launch(measure_springs, len(springs), [springs, tracks, time, dynamics.basis, dynamics.reduced, places, pulls])
    place, pull = places.numpy(), pulls.numpy()

    parts = packed.part[-1] + 1
    loads = [
        (packed.part, origins, unbalanced[:, :3]),
        (packed.part, centres, on_nodes[:count]),
        (packed.part[constraints.sprung], place, pull),
        on_points,
    ]
    part, point, force = (np.concatenate(column) for column in zip(*loads, strict=True))
    moment = sum_by(part, np.cross(point, force), parts)  # about the world's origin
    moment += sum_by(packed.part, unbalanced[:, 3:] + on_nodes[count : 2 * count], parts)

    drives, spring_tracks = constraints.drives.numpy(), springs.numpy()["track"]
    driven, is_keyed = packed.part[drives["domain"]], drives["track"] >= 0  # the others follow a clip
    is_open = (np.bincount(driven, minlength=parts) > 1) | np.isin(np.arange(parts), driven[~is_keyed])
    clamped, track = driven[is_keyed], np.r_[spring_tracks, drives["track"][is_keyed]]
    return PinLoads(
        tracks,
        track,
        point=np.r_[place, np.zeros((len(clamped), 3))],
        force=np.r_[-pull, sum_by(part, force, parts)[clamped]],
        couple=np.r_[np.zeros_like(pull), moment[clamped]],
        indeterminate=track[is_open[np.r_[packed.part[constraints.sprung], clamped]]],
    )
