"""USD as text, in warpsim's own axes and units, with a time code for each frame from 0.

Blender's exporters would renumber the vertices or leave out the vertex groups, and not every build has USD.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from .sampling import SampledShape
from .skeleton import Joints, SkinWeights

Lines = Iterator[str]
Weights = dict[str, np.ndarray]


def write_stage(path: Path, prims: Iterable[str], fps: float, frames: int) -> None:
    with path.open("w", encoding="ascii") as file:
        file.write(f'#usda 1.0\n(\nupAxis = "Y"\nmetersPerUnit = 1\ntimeCodesPerSecond = {fps!r}\n')
        file.write(f"startTimeCode = 0\nendTimeCode = {frames}\n)\n")
        file.writelines(f"{line}\n" for line in prims)


def _array(values: np.ndarray) -> str:
    """A list of numbers, or of tuples nested as the further axes are."""
    item = "{:d}" if values.dtype.kind == "i" else "{:.9g}"
    for length in values.shape[:0:-1]:
        item = f"({','.join([item] * length)})"
    return f"[{','.join([item] * len(values))}]".format(*values.ravel().tolist())


def _samples(attribute: str, texts: Iterable[str]) -> Lines:
    yield f"{attribute}.timeSamples = {{"
    yield from (f"{frame}: {text}," for frame, text in enumerate(texts))
    yield "}"


def _points(points: Sequence[np.ndarray]) -> Lines:
    if len(points) == 1:
        yield f"point3f[] points = {_array(points[0])}"
    else:
        yield from _samples("point3f[] points", map(_array, points))


def _maps(maps: Weights) -> Lines:
    for name, weights in maps.items():
        yield f'float[] primvars:{name} = {_array(weights)} (interpolation = "vertex")'


def _polygons(shape: SampledShape) -> Lines:
    yield f"int[] faceVertexCounts = {_array(shape.counts)}"
    yield f"int[] faceVertexIndices = {_array(shape.corners)}"
    if np.linalg.det(shape.rest_matrix) < 0:
        yield 'uniform token orientation = "leftHanded"'
    if shape.uvs is not None:
        yield f'texCoord2f[] primvars:st = {_array(shape.uvs)} (interpolation = "faceVarying")'


def still_mesh(prim: str, shape: SampledShape, maps: Weights) -> Lines:
    """As it is in the first frame."""
    yield from (f'def Mesh "{prim}" {{', *_polygons(shape), *_points([shape.in_world(0)]), *_maps(maps), "}")


def moving_mesh(prim: str, shape: SampledShape) -> Lines:
    """By its transform if it is rigid, or else by its points."""
    yield f'def Mesh "{prim}" {{'
    if shape.deforms:
        yield from _polygons(shape)
        yield from _samples("point3f[] points", (_array(shape.in_world(frame)) for frame in range(len(shape.points))))
    else:
        # The motion from the first frame has no shear, even under a parent that is scaled unevenly.
        motions = np.array(shape.matrices) @ np.linalg.pinv(shape.matrices[0])
        yield from (*_polygons(shape), *_points([shape.in_world(0)]))
        yield from _samples("matrix4d xformOp:transform", (_array(motion.T[None])[1:-1] for motion in motions))
        yield 'uniform token[] xformOpOrder = ["xformOp:transform"]'
    yield "}"


def curves(prim: str, counts: np.ndarray, points: np.ndarray, maps: Weights) -> Lines:
    yield from (f'def BasisCurves "{prim}" {{', 'uniform token type = "linear"')
    yield from (f"int[] curveVertexCounts = {_array(counts)}", *_points([points]), *_maps(maps), "}")


def skinned_mesh(prim: str, shape: SampledShape, skin: SkinWeights, maps: Weights) -> Lines:
    layout = f'(interpolation = "vertex"\nelementSize = {skin.joints.shape[1]})'
    yield f'def Mesh "{prim}" (prepend apiSchemas = ["SkelBindingAPI"]) {{'
    yield from (*_polygons(shape), *_maps(maps))
    yield from _points(skin.points)
    yield f"int[] primvars:skel:jointIndices = {_array(skin.joints.ravel())} {layout}"
    yield f"float[] primvars:skel:jointWeights = {_array(skin.weights.ravel())} {layout}"
    yield from ("rel skel:skeleton = </character/_skeleton>", "}")


def character(joints: Joints, meshes: Iterable[Lines]) -> Lines:
    paths: list[str] = []
    for name, parent in zip(joints.names, joints.parents, strict=True):
        paths.append(f"{paths[parent]}/{name}" if parent >= 0 else name)
    listed = "uniform token[] joints = [" + ", ".join(f'"{path}"' for path in paths) + "]"
    rest = np.linalg.inv(np.r_[joints.bind, [np.eye(4)]][joints.parents]) @ joints.bind
    yield 'def SkelRoot "character" {'
    yield from ('def Skeleton "_skeleton" (prepend apiSchemas = ["SkelBindingAPI"]) {', listed)
    yield f"uniform matrix4d[] bindTransforms = {_array(joints.bind.transpose(0, 2, 1))}"
    yield f"uniform matrix4d[] restTransforms = {_array(rest.transpose(0, 2, 1))}"
    yield from ("rel skel:animationSource = </character/_skeleton/action>", 'def SkelAnimation "action" {', listed)
    yield from _samples("float3[] translations", map(_array, joints.keys[:, :, :3]))
    yield from _samples("quatf[] rotations", map(_array, joints.keys[:, :, 3:7]))
    yield from _samples("half3[] scales", map(_array, joints.keys[:, :, 7:]))
    yield from ("}", "}")
    for mesh in meshes:
        yield from mesh
    yield "}"
