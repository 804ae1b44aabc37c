"""A limb along +X with a shoulder at x = 0 and an elbow at x = 0.5, as an asset, a glTF file and a USD file."""

import numpy as np
from pxr import Gf, Usd, UsdGeom, UsdSkel, Vt
from scipy.spatial.transform import Rotation

from gltf_files import Gltf
from warpsim import Asset, Body, Keyframe, SkeletonJoint
from warpsim.assets.primitives import revolved


def limb(radius=0.1):
    """From x = -0.05 to 1.05."""
    profile = np.c_[[0, *[radius] * 21, 0], [1.05, *np.linspace(1, 0, 21), -0.05]]
    mesh = revolved(profile, around=12).transformed(np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1.0]]))
    return Asset((mesh,))


POINTS, TRIANGLES = limb().points, limb().triangles
FOREARM = np.clip((POINTS[:, 0] - 0.4) / 0.2, 0, 1)


def arm(elbow=(), shoulder=(), radius=0.1, name="arm", **keys):
    """With its skeleton in the scene. Each joint's keys are pairs of time and Euler degrees."""

    def joint(name, parent, x, turns=()):
        keyframes = [Keyframe(time=time, rotation=turn) for time, turn in turns]
        return SkeletonJoint(name=name, parent=parent, point=(x, 0, 0), keyframes=keyframes, easing="smooth")

    skeleton = [
        joint("shoulder", None, 0.0, shoulder),
        joint("elbow", "shoulder", 0.5, elbow),
        joint("tip", "elbow", 1.0),
    ]
    return Body(name=name, mesh=limb(radius), skeleton=skeleton, **keys)


def about_z(degrees):
    return Rotation.from_euler("z", np.reshape(degrees, (-1, 1)), degrees=True)


def bent(degrees, points=POINTS):
    """Linear blend skinning, by hand."""
    turned = about_z(degrees).apply(points - [0.5, 0, 0]) + np.array([0.5, 0, 0])
    return points + FOREARM[:, None] * (turned - points)


def shifted(x):
    matrix = np.eye(4)
    matrix[3, 0] = x  # both formats store matrices by columns
    return matrix


def gltf_arm(weights=None, targets=(), **armature):
    """Nodes: 0 the armature, 1 the shoulder, 2 the elbow, 3 the mesh. `weights` gives a file its JOINTS and WEIGHTS."""
    file = Gltf()
    zero = 0 * FOREARM
    attributes = weights(file) if weights else {
        "JOINTS_0": file.accessor(np.tile([0, 1, 0, 0], (len(POINTS), 1)), "uint8"),
        "WEIGHTS_0": file.accessor(np.c_[1 - FOREARM, FOREARM, zero, zero]),
    }  # fmt: skip
    file.node(name="armature", children=[1], **armature)
    file.node(name="shoulder", children=[2])
    file.node(name="elbow", translation=[0.5, 0, 0])
    skin = file.add("skins", {"joints": [1, 2], "inverseBindMatrices": file.accessor([shifted(0), shifted(-0.5)])})
    mesh = file.mesh(POINTS, TRIANGLES, [{"POSITION": target(file)} for target in targets], **attributes)
    file.node(name="skin", mesh=mesh, skin=skin, translation=[9, 9, 9])  # which a skinned mesh must ignore
    return file


def animate(file, name, node, path, times, values, interpolation="LINEAR"):
    sampler = {"input": file.accessor(times), "output": file.accessor(values), "interpolation": interpolation}
    channel = {"sampler": 0, "target": {"node": node, "path": path}}
    file.add("animations", {"name": name, "samplers": [sampler], "channels": [channel]})
    return file


def usd_arm(path, unit=1.0, z_up=False, degrees=(0, 90, 0)):
    """Keys at time codes 10, 16 and 22, at 24 a second. The mesh lists its joints backward, and has an offset."""
    axes = (np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]) if z_up else np.eye(3)) / unit
    stage = Usd.Stage.CreateNew(str(path))
    UsdGeom.SetStageUpAxis(stage, "Z" if z_up else "Y")
    UsdGeom.SetStageMetersPerUnit(stage, unit)
    stage.SetStartTimeCode(10)
    stage.SetEndTimeCode(22)
    UsdSkel.Root.Define(stage, "/arm")
    names, elbow = (
        ["shoulder", "shoulder/elbow"],
        Vt.Matrix4dArray.FromNumpy(np.array([shifted(0), shifted(0.5 / unit)])),
    )
    skeleton, clip = UsdSkel.Skeleton.Define(stage, "/arm/bones"), UsdSkel.Animation.Define(stage, "/arm/bones/wave")
    skeleton.CreateJointsAttr(names)
    skeleton.CreateBindTransformsAttr(elbow)
    skeleton.CreateRestTransformsAttr(elbow)
    UsdSkel.BindingAPI.Apply(skeleton.GetPrim()).CreateAnimationSourceRel().SetTargets([clip.GetPath()])
    clip.CreateJointsAttr(names[1:])
    clip.CreateTranslationsAttr([(0.5 / unit, 0, 0)])
    clip.CreateScalesAttr([(1, 1, 1)])
    for time, angle in zip((10, 16, 22), degrees, strict=True):
        clip.CreateRotationsAttr().Set([Gf.Quatf(Gf.Rotation(Gf.Vec3d(*axes[:, 2]), angle).GetQuat())], time)
    mesh = UsdGeom.Mesh.Define(stage, "/arm/skin")
    mesh.CreatePointsAttr((POINTS - [1, 0, 0]) @ axes.T)
    mesh.CreateFaceVertexCountsAttr([3] * len(TRIANGLES))
    mesh.CreateFaceVertexIndicesAttr(TRIANGLES.ravel().tolist())
    binding = UsdSkel.BindingAPI.Apply(mesh.GetPrim())
    binding.CreateSkeletonRel().SetTargets([skeleton.GetPath()])
    binding.CreateJointsAttr(names[::-1])
    binding.CreateGeomBindTransformAttr(Gf.Matrix4d(shifted(1 / unit).tolist()))
    binding.CreateJointIndicesPrimvar(False, 2).Set([0, 1] * len(POINTS))
    binding.CreateJointWeightsPrimvar(False, 2).Set(np.c_[FOREARM, 1 - FOREARM].ravel().tolist())
    stage.Save()
    return stage


BVH = """HIERARCHY
ROOT Shoulder
{{
    OFFSET 0 0 0
    CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation
    JOINT mixamorig:Elbow {{
        OFFSET {offset}
        CHANNELS 3 Zrotation Xrotation Yrotation
        End Site
        {{
            OFFSET 1 0 0
        }}
    }}
}}
MOTION
Frames: 2
Frame Time: 1.0
0 0 0 0 0 0 0 0 0
{last}
"""
