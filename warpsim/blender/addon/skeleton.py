"""An armature as the joints of a linear skin, and a mesh's vertex groups as that skin's weights.

Whatever else deforms a mesh (shape keys, bendy bones, Preserve Volume, more modifiers) becomes a point cache that
is applied before the skin. So warpsim's plain skinning is what Blender shows.
"""

from dataclasses import dataclass

import bpy
import numpy as np
from mathutils import Matrix

from .cast import identifiers
from .sampling import ArmaturePoses, SampledShape
from .space import nearest_rotation, transformed

NEGLIGIBLE = 1e-4  # of a mesh's size
DAMPING = 1e-8  # keeps the inverse finite where a twist has collapsed the skin


@dataclass
class Joints:
    """Parents come first. The last stands for the armature object, and carries the vertices that no bone does."""

    bones: list[str]
    names: list[str]  # in the files
    parents: list[int]
    bind: np.ndarray  # (joints, 4, 4), in warpsim's world
    keys: np.ndarray  # (frames, joints, 10): translation, rotation as w x y z, and scale, each in its parent
    motions: np.ndarray  # (frames, joints, 4, 4), from the bind pose, as those keys give them


@dataclass
class SkinWeights:
    joints: np.ndarray  # (vertices, influences)
    weights: np.ndarray
    points: list[np.ndarray]  # before skinning: in each frame, or just once if they stay


def find_joints(armature: bpy.types.Object, poses: ArmaturePoses, shapes: list[SampledShape]) -> Joints:
    """Of the bones that move those meshes, and the bones above them."""
    weighted = {name for shape in shapes for name, (_, weights) in shape.groups.items() if weights.any()}
    deforming = [bone for bone in armature.data.bones if bone.use_deform and bone.name in weighted]
    bones = list(dict.fromkeys(above for bone in deforming for above in (*bone.parent_recursive[::-1], bone)))
    parents = [bones.index(bone.parent) if bone.parent else -1 for bone in bones] + [-1]
    columns = [poses.names.index(bone.name) for bone in bones]
    rest = poses.matrices[0] @ np.array([*(bone.matrix_local for bone in bones), np.eye(4)])
    posed = np.array(
        [place @ np.r_[pose[columns], [np.eye(4)]] for place, pose in zip(poses.matrices, poses.bones, strict=True)]
    )
    bind = rest.copy()
    bind[:, :3, :3] = [nearest_rotation(linear) for linear in rest[:, :3, :3]]
    keys, played = _keys(posed @ np.linalg.pinv(rest) @ bind, parents)
    names = [bone.name for bone in bones]
    return Joints(names, identifiers([*names, "armature"]), parents, bind, keys, played @ np.linalg.inv(bind))


def _keys(wanted: np.ndarray, parents: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """With the matrices that they give: a key has no shear, and USD keeps its scale in half precision."""
    keys, played = np.zeros((*wanted.shape[:2], 10)), np.zeros_like(wanted)
    for joint, parent in enumerate(parents):
        above = played[:, parent] if parent >= 0 else np.tile(np.eye(4), (len(wanted), 1, 1))
        for frame, local in enumerate(np.linalg.pinv(above) @ wanted[:, joint]):
            place, turn, scale = Matrix(local).decompose()
            scale = np.array(scale, np.float16).tolist()
            keys[frame, joint] = *place, *turn, *scale
            played[frame, joint] = above[frame] @ np.array(Matrix.LocRotScale(place, turn, scale))
    return keys, played


def bind_skin(shape: SampledShape, joints: Joints, armature: bpy.types.Object) -> SkinWeights:
    dense = np.zeros((len(shape.rest), len(joints.names)), np.float32)
    for joint, name in enumerate(joints.bones):
        if name in shape.groups and armature.data.bones[name].use_deform:
            dense[:, joint] = shape.weights(name)
    dense[dense.sum(axis=1) == 0, -1] = 1.0
    strongest = np.argsort(-dense, axis=1, kind="stable")[:, : (dense > 0).sum(axis=1).max()]
    weights = np.take_along_axis(dense, strongest, axis=1) / dense.sum(axis=1, keepdims=True)

    rest, points = transformed(shape.rest_matrix, shape.rest), []
    negligible = NEGLIGIBLE * np.ptp(rest, axis=0).max()
    for frame, motions in enumerate(joints.motions):
        blend = np.einsum("vk,vkij->vij", weights, motions[strongest, :3])
        linear = blend[:, :, :3]
        lacking = shape.in_world(frame) - np.einsum("vij,vj->vi", linear, rest) - blend[:, :, 3]
        if np.abs(lacking).max() <= negligible:
            points.append(rest)
            continue
        back = linear.transpose(0, 2, 1)  # least squares: (L^T L) shift = L^T lacking
        points.append(rest + np.linalg.solve(back @ linear + DAMPING * np.eye(3), back @ lacking[:, :, None])[:, :, 0])
    return SkinWeights(strongest, weights, points if any(frame is not rest for frame in points) else [rest])
