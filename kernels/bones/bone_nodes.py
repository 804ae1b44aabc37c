"""The nodes of bones: placing them from their bones' columns, and drawing them toward keyframes or a clip
(Li et al., Eq. 7)."""

import warp as wp

from warpsim.kernels.bones.bone_solve import Bones
from warpsim.kernels.core.keyframes import Tracks, carry, pose
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.integration import Nodes, Scheme

DRIVE_HZ, DRIVE_DAMPING = 10.0, 0.7  # at strength 1
KINEMATIC = 1.0e4  # a kinematic bone's spring, over the inertia that it carries


@wp.struct
class BoneNodes:
    node: wp.array[int]
    bone: wp.array[int]
    arm: wp.array[wp.vec3]  # from the bone's centre at rest


@wp.struct
class BoneSprings:
    """Per bone."""

    keyframes: Tracks
    strength: Tracks  # as a curve
    kinematic: wp.array[int]
    carried: wp.array[float]  # the mass that it moves, over its own
    clip_node: wp.array[int]  # or -1 to follow its keyframes
    from_rest: wp.array[wp.mat44d]
    spring: wp.array[wp.vec2]  # in this step, per mass: stiffness, and damping / h


@wp.kernel
def place(
    members: BoneNodes, columns: wp.array[wp.vec4], less: float, start: wp.array[wp.vec4], out: wp.array[wp.vec4]
) -> None:
    """out = T (arm, 1) - less start."""
    k = wp.tid()
    first = 4 * members.bone[k]
    arm = members.arm[k]
    from_centre = arm[0] * columns[first] + arm[1] * columns[first + 1] + arm[2] * columns[first + 2]
    out[members.node[k]] = from_centre + (columns[first + 3] - less * start[members.node[k]])


@wp.kernel
def add_pushes(members: BoneNodes, forces: wp.array[wp.vec4], iterate: Iterate) -> None:
    i = members.node[wp.tid()]
    iterate.gradient[i] = iterate.gradient[i] - padded(xyz(forces[i]), wp.dot(forces[i], iterate.delta[i]))


@wp.kernel
def set_springs(scheme: Scheme, time: wp.array[wp.float64], drives: BoneSprings, bones: Bones) -> None:
    bone = wp.tid()
    h = float(scheme.h)
    _, strength = pose(drives.strength, bone, time[0])
    omega = 2.0 * wp.pi * DRIVE_HZ * float(strength[0])
    spring = wp.vec2(omega * omega, 2.0 * DRIVE_DAMPING * omega / h)
    if drives.kinematic[bone] != 0:
        spring = wp.vec2(KINEMATIC / (h * h), 0.0)
    drives.spring[bone] = drives.carried[bone] * spring
    bones.pull[bone] = wp.float64(drives.carried[bone] * (spring[0] + spring[1]))


@wp.kernel
def pull_nodes(
    scheme: Scheme,
    time: wp.array[wp.float64],
    members: BoneNodes,
    drives: BoneSprings,
    clip: wp.array2d[wp.mat44d],
    nodes: Nodes,
    iterate: Iterate,
) -> None:
    """Add the spring and its damper to the inertial term, as a grab does. `clip` is at [steps ago, node]."""
    i = members.node[wp.tid()]
    bone = members.bone[wp.tid()]
    mass = iterate.inertia[i] * float(scheme.h * scheme.h)
    spring = mass * drives.spring[bone]
    if spring[0] > 0.0:
        goal = carry(drives.keyframes, bone, time[0], nodes.rest[i])
        before = carry(drives.keyframes, bone, time[0] - scheme.dt, nodes.rest[i])
        if drives.clip_node[bone] >= 0:
            local = wp.transform_point(drives.from_rest[bone], nodes.rest[i])
            goal = wp.transform_point(clip[0, drives.clip_node[bone]], local)
            before = wp.transform_point(clip[1, drives.clip_node[bone]], local)
        keeping_pace = iterate.drift[i] + padded(wp.vec3(scheme.h / scheme.dt * (goal - before)), 0.0)
        pulls = spring[0] * padded(wp.vec3(goal - nodes.position[i]), 0.0) + spring[1] * keeping_pace
        weight = iterate.weight[i] + spring[0] + spring[1]
        iterate.delta[i] = (iterate.weight[i] * iterate.delta[i] + pulls) / weight
        iterate.target[i] = (iterate.weight[i] * iterate.target[i] + pulls) / weight
        iterate.weight[i] = weight
