"""The surfaces of the bones that a scene writes, for a mesher to keep."""

import numpy as np

from warpsim.arrays import Floats, Ints, frame_around, offsets
from warpsim.assets import load_asset
from warpsim.assets.model import Mesh
from warpsim.assets.primitives import box_mesh, capsule_mesh
from warpsim.scene.resolved import PlacedBody

AROUND = 12  # a finer one would only make the tetrahedra beside it small


def bone_surfaces(body: PlacedBody) -> tuple[Floats, Ints]:
    """Points and triangles, in the asset's own scaled frame."""
    settings, meshes = body.original.settings, list[Mesh]()
    for bone in settings.bone:
        placed = []
        if bone.box:
            placed.append(box_mesh(np.ptp(bone.box, axis=0) / 2).transformed(np.eye(3), np.mean(bone.box, axis=0)))
        if bone.sphere:
            placed.append(capsule_mesh(bone.sphere.radius, around=AROUND).transformed(np.eye(3), bone.sphere.center))
        if rod := bone.capsule:
            half = np.subtract(rod.end, rod.start) / 2
            rounded = capsule_mesh(rod.radius, float(np.linalg.norm(half)), AROUND)
            placed.append(rounded.transformed(frame_around(half).T, rod.start + half))
        meshes += [mesh.transformed(settings.turn.T, -settings.turn.T @ settings.position) for mesh in placed]
        meshes += (
            [mesh.transformed(np.diag(settings.scale)) for mesh in load_asset(bone.file).meshes] if bone.file else []
        )
    first = offsets([len(mesh.points) for mesh in meshes])
    triangles = [mesh.triangles() + start for mesh, start in zip(meshes, first, strict=False)]
    return np.concatenate([np.zeros((0, 3)), *(mesh.points for mesh in meshes)]), np.concatenate(
        [np.zeros((0, 3), np.int64), *triangles]
    )
