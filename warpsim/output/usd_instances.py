"""A mesh of like pieces as a PointInstancer."""

from collections.abc import Callable

import numpy as np
from pxr import Sdf, Usd, UsdGeom, Vt
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats
from warpsim.assets.model import Mesh
from warpsim.errors import InputError
from warpsim.geometry.instances import find_instances
from warpsim.output.usd_meshes import DEFAULT, MeshPrim, vectors

MOST_KINDS = 256


class InstancerPrim:
    """`mesh` is at rest, in the stage's units and axes. A piece is written as the move and size that fit it."""

    def __init__(self, stage: Usd.Stage, path: Sdf.Path, mesh: Mesh, dress: Callable[[Usd.Prim, Mesh], None]) -> None:
        self._kinds = find_instances(mesh)
        self.count = sum(len(kind.vertices) for kind in self._kinds)
        if len(self._kinds) > min(MOST_KINDS, self.count // 2):
            found = f"'{mesh.name}' has {self.count} pieces of {len(self._kinds)} kinds"
            raise InputError(f"export.instanced: {found}, too few alike to instance; leave it out")
        self.schema = UsdGeom.PointInstancer.Define(stage, path)
        scope = UsdGeom.Scope.Define(stage, path.AppendChild("Prototypes")).GetPath()
        for index, instances in enumerate(self._kinds):
            prim = MeshPrim(stage, scope.AppendChild(f"kind_{index}"), instances.prototype)
            prim.set_points(instances.prototype.points)
            dress(prim.schema.GetPrim(), instances.prototype)
            self.schema.CreatePrototypesRel().AddTarget(prim.schema.GetPath())
        kinds = np.repeat(np.arange(len(self._kinds)), [len(kind.vertices) for kind in self._kinds])
        self.schema.CreateProtoIndicesAttr(Vt.IntArray.FromNumpy(kinds.astype(np.int32)))

    def set_points(self, points: Floats, time: Usd.TimeCode = DEFAULT) -> None:
        places, turns, scales = map(np.concatenate, zip(*(kind.fit(points) for kind in self._kinds), strict=True))
        self.schema.CreatePositionsAttr().Set(vectors(places), time)
        self.schema.CreateScalesAttr().Set(vectors(np.outer(scales, np.ones(3))), time)
        quaternions = Vt.QuathArray.FromNumpy(Rotation.from_matrix(turns).as_quat().astype(np.float16))
        self.schema.CreateOrientationsAttr().Set(quaternions, time)
        reach = max(np.linalg.norm(kind.prototype.points, axis=1).max() for kind in self._kinds) * scales.max()
        self.schema.CreateExtentAttr().Set(vectors(np.array([places.min(0) - reach, places.max(0) + reach])), time)
