"""The meshes that a file hangs on a node without a skin, and that the simulation left in shape: they stay so."""

from itertools import pairwise

import numpy as np

from warpsim.arrays import Flags, Floats, Ints
from warpsim.assets.posing import chained
from warpsim.assets.rig import Rig
from warpsim.baking.morphs import Playing


def rigid_props(rig: Rig, first_vertex: Ints, plain: Playing, tolerance: float) -> dict[int, Floats]:
    """By node, how far the flesh has shifted its mesh in each frame. `plain` is the clip alone, without the flesh.

    A node is left out if it has anything skinned below it, since that would be shifted too.
    """
    weights, candidates = rig.node_weights(), {}
    users = np.bincount(weights.indices, minlength=len(rig.names))
    for start, end in pairwise(first_vertex.tolist()):
        nodes = np.unique(weights[start:end].indices)
        if len(nodes) == 1 and not rig.is_joint[nodes[0]] and users[nodes[0]] == end - start:
            candidates[int(nodes[0])] = slice(start, end)
    skinned: Flags = rig.is_joint.copy()
    shifts = {}
    for node in reversed(range(len(rig.names))):
        shift = None if skinned[node] or node not in candidates else _shift(plain.only(candidates[node]), tolerance)
        if shift is not None:
            shifts[node] = shift
        elif (skinned[node] or users[node]) and rig.parents[node] >= 0:
            skinned[rig.parents[node]] = True
    return shifts


def _shift(plain: Playing, tolerance: float) -> Floats | None:
    shifts = []
    for _, _, errors in plain.misfits(np.arange(len(plain.points))):
        shifts.append(errors.mean(axis=1, dtype=float))
        if np.linalg.norm(errors - shifts[-1][:, None], axis=0).max() > tolerance:
            return None
    return np.hstack(shifts).T


def shifted(local: Floats, parents: Ints, shifts: dict[int, Floats]) -> Floats:
    """`local` is (frames, nodes, 4, 4), each in its parent; the shifts are in world space. Sockets below follow."""
    world, local = chained(local, parents), local.copy()
    for node, shift in shifts.items():
        above = parents[node]
        while above >= 0 and above not in shifts:
            above = parents[above]
        axes = world[:, parents[node], :3, :3] if parents[node] >= 0 else np.eye(3)
        local[:, node, :3, 3] += (np.linalg.pinv(axes) @ (shift - shifts.get(above, 0.0))[..., None])[..., 0]
    return local
