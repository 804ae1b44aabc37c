"""The loads of particles on their pins: the forces of the springs of kernels.particles.bonds.

Those springs are so stiff that the rounding of a position shows in their forces. So each part is read as if moved by
the tiny rigid motion that makes its springs balance its weight, its inertia and the outer forces.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, skew, sum_by
from warpsim.forces.reactions import PinLoads, carried
from warpsim.kernels.particles.bonds import Particles
from warpsim.methods.particles.packing import PackedParticles
from warpsim.methods.particles.touching import carriers
from warpsim.methods.point_masses import PointMasses
from warpsim.solver.stepping import Stepping


def particle_pin_loads(
    packed: PackedParticles,
    particles: Particles,
    masses: PointMasses,
    stepping: Stepping,
    outer: tuple[Floats, Floats],
) -> PinLoads:
    """`outer` has the forces on the surface and on the `Unknowns`. A tie that holds a point gives a force there, and
    one that holds a direction gives a couple.
    """
    ties, spins, (tracks, time) = particles.ties.numpy(), particles.spin.numpy(), masses.clock
    track, part, holds_point = ties["track"], ties["part"], ties["moves"][:, None]
    centres, turns = masses.nodes.position.numpy(), Rotation.from_quat(spins["orientation"]).as_matrix()
    origins = centres[np.searchsorted(packed.part, np.arange(len(packed.anchored)))]
    goals = carried(tracks, time, track, ties["rest"])
    goals -= (1.0 - holds_point) * carried(tracks, time, track, np.zeros_like(goals))
    tied = ties["particles"]
    ends = holds_point[:, None] * centres[tied] + np.einsum("tkij,tkj->tki", turns[tied], ties["arms"][:, :, :3])
    force = ties["stiffness"][:, None] * np.einsum("tk,tki->ti", ties["weights"], ends - goals[:, None])

    on_particles = _outer_wrenches(packed, turns, *outer)
    on_particles[:, :3] += packed.mass[:, None] * (stepping.gravity - masses.accelerations())
    on_particles[:, 3:] -= (spins["momentum"] - spins["last_momentum"]) / stepping.history_span
    on_particles[:, 3:] += np.cross(centres - origins[packed.part], on_particles[:, :3])
    # Each tie's stretch from a twist of its part.
    by_twist = np.concatenate([holds_point[:, None] * np.eye(3), -skew(goals - holds_point * origins[part])], axis=2)
    stiffness = np.zeros((len(origins), 6, 6))
    np.add.at(stiffness, part, ties["stiffness"][:, None, None] * (by_twist.mT @ by_twist))
    unbalanced = sum_by(packed.part, on_particles, len(origins))
    unbalanced -= sum_by(part, np.einsum("tij,ti->tj", by_twist, force), len(origins))
    twists = np.linalg.pinv(stiffness, rcond=1e-10, hermitian=True) @ unbalanced[:, :, None]
    force += ties["stiffness"][:, None] * (by_twist @ twists[part])[:, :, 0]
    return PinLoads(tracks, track, goals, holds_point * force, (1.0 - holds_point) * np.cross(goals, force))


def _outer_wrenches(packed: PackedParticles, turns: Floats, on_surface: Floats, on_nodes: Floats) -> Floats:
    """The force on each particle, and the torque about its centre."""
    each = [carriers(prepared.graph, prepared.skin) for prepared in packed.prepared]
    carrier = np.concatenate([row[0] + first for row, first in zip(each, packed.first, strict=False)]).ravel()
    weights, arms = (np.concatenate([row[column] for row in each]) for column in (1, 2))
    shares = (weights[:, :, None] * on_surface[:, None]).reshape(-1, 3)
    torques = np.cross(np.einsum("nij,nj->ni", turns[carrier], arms[:, :, :3].reshape(-1, 3)), shares)
    return sum_by(carrier, np.c_[shares, torques], len(turns)) + np.hstack(np.split(on_nodes, 2))
