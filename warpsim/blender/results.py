"""A run whose results are NumPy files, which is all that Blender needs to read them.

For each simulated mesh, `MESH.npy` has its points, (frames, points, 3); those of hair are its curves' own. With bones,
a mesh of a character also has `MESH.npz`, a skin:

    joints, parents     the name of each joint that moves it, and of that joint's parent
    motions             (frames, joints, 4, 4), from the bind pose
    points              in the bind pose
    vertex, joint, weight   the skin's weights
    shapes              (morph targets, points, 3), added before skinning
    shape_weights       (frames, morph targets)
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse

from warpsim import running
from warpsim.arrays import Floats, offsets
from warpsim.assets.curves import curve_vertices
from warpsim.assets.model import Mesh
from warpsim.assets.posing import pose
from warpsim.baking.bake import Bake, bake_bodies, find_outfits
from warpsim.baking.recording import Recording
from warpsim.output.files import writing
from warpsim.progress import tell_progress
from warpsim.scene.model import Export, Scene
from warpsim.scene.resolved import PlacedBody
from warpsim.world import World

SKINS = Export(morphs=256)  # the most there can be; no more are added than the error needs


def write_results(scene: Scene, folder: Path, bones: bool) -> None:
    recordings: list[Recording] = []

    def record(world: World) -> None:
        if not recordings:
            recordings.extend(Recording(world, names, folder) for names in _outfits(world.inspector.bodies))
        for recording in recordings:
            recording.add_frame()
        tell_progress("simulating", world.frame, scene.frames)

    with writing(folder):
        running.run(scene, on_frame=record)
        for recording in recordings:
            take = recording.takes[0]
            for index, body in enumerate(take.bodies):
                _write_points(body, recording.points([index]), folder)
            if bones and take.bodies[0].declaration.plays_clips:
                _write_skins(bake_bodies(recording, SKINS)[0], take.times, folder)


def _outfits(bodies: list[PlacedBody]) -> list[list[str]]:
    """The names of each body and its garments, unless it only plays a clip."""
    outfits = ([bodies[index] for index in outfit] for outfit in find_outfits(bodies))
    return [[body.name for body in outfit] for outfit in outfits if any(body.declaration.simulated for body in outfit)]


def _spans(meshes: tuple[Mesh, ...]) -> Iterator[tuple[str, int, int]]:
    ends = pairwise(offsets([len(mesh.points) for mesh in meshes]).tolist())
    return ((mesh.name, start, end) for mesh, (start, end) in zip(meshes, ends, strict=True))


def _write_points(body: PlacedBody, frames: Floats, folder: Path) -> None:
    for name, start, end in _spans(body.asset.meshes):
        curves = body.asset.curves
        np.save(
            folder / f"{name}.npy", frames[:, curve_vertices(curves)].mean(axis=2) if curves else frames[:, start:end]
        )


def _write_skins(bake: Bake, times: Floats, folder: Path) -> None:
    rig, names = bake.rig, np.array([*bake.rig.names, ""])
    nodes, shape_weights = pose(rig, rig.clips[0], times)
    motions = nodes[:, rig.bound_node] @ rig.inverse_bind
    for name, start, end in _spans(bake.meshes):
        weights, shapes = sparse.coo_array(rig.weights[start:end]), rig.morphs[3 * start : 3 * end]
        weights.eliminate_zeros()
        bindings, joint = np.unique(weights.col, return_inverse=True)
        targets = np.unique(shapes.indices)
        np.savez(
            folder / f"{name}.npz",
            joints=names[rig.bound_node[bindings]],
            parents=names[rig.parents[rig.bound_node[bindings]]],
            motions=motions[:, bindings],
            points=rig.points[start:end],
            vertex=weights.row,
            joint=joint,
            weight=weights.data,
            shapes=shapes[:, targets].toarray().T.reshape(len(targets), end - start, 3),
            shape_weights=shape_weights[:, targets],
        )
