"""The running `pup` for ten seconds as a GLB and as a point cache; then a bouncing `piglet` decomposed into joints
alone, here and by Dem Bones at its defaults, each on one thread. The error is the RMS over all vertices and frames, as
a share of the size. An argument names another rig, whose first clip is then also what is decomposed.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import importlib.util
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import DEVICE, figure, one_thread, run_benchmark, verdict

import warpsim
from warpsim.arrays import distinct_rows
from warpsim.baking.bake import bake
from warpsim.baking.fitting import Piece
from warpsim.baking.skeleton import single_joint


def sizes(source: str) -> None:
    scene = warpsim.load_scene(source, {"body.0.loop": True, "frames": 600})
    with tempfile.TemporaryDirectory() as folder:
        skin, cache = Path(folder, "a.glb"), Path(folder, "a.usdc")
        (report,) = warpsim.run(scene, skin, device=DEVICE)["bodies"].values()
        warpsim.run(scene, cache, device=DEVICE)
        figure(
            "joints and morph targets added", f"{report['skin']['added_joints']} and {report['skin']['added_morphs']}"
        )
        verdict("the furthest vertex", 100 * report["skin"]["error"], "%", most=1)
        verdict("secondary motion carried", 100 * report["skin"]["secondary_carried"], "%", least=80)
        verdict("the GLB's size over the cache's", 100 * skin.stat().st_size / cache.stat().st_size, "%", most=10)


def against_dem_bones(source: str, joints: int) -> None:
    from py_dem_bones.portable import solve_skinning

    frames: list[np.ndarray] = []
    scene = warpsim.load_scene(source)
    warpsim.run(scene, device=DEVICE, on_frame=lambda world: frames.append(world.positions(scene.body[0].name)))
    body = one_thread(scene).inspector.bodies[0]
    kept, welded = distinct_rows(body.points)
    rest, points, faces = body.points[kept], np.array(frames)[:, kept], welded[body.asset.triangles]

    start = time.perf_counter()
    peer = solve_skinning(rest, points, joints, faces=[face for face in faces if len(set(face)) == 3])
    seconds = time.perf_counter() - start
    skinned = np.einsum(
        "bv,fbij,vj->fvi", peer.weights, peer.transforms[:, :, :3], np.c_[rest, np.ones(len(rest))], optimize=True
    )
    error = np.sqrt(np.square(skinned - points).sum(axis=2).mean()) / body.size

    options, start = warpsim.Export(joints=len(peer.weights), morphs=0, error=2e-5), time.perf_counter()
    piece, times = Piece(body.name, body.meshes, body.size), [np.arange(len(points)) / scene.fps]
    own = bake(single_joint("", rest), [piece], points.astype(np.float32), times, options).figures[body.name]
    own_seconds = time.perf_counter() - start
    figure(f"{len(peer.weights)} joints: Dem Bones", f"{seconds:.1f} s, error {error:.3%}")
    figure(f"{own['added_joints']} joints: warpsim", f"{own_seconds:.1f} s, error {own['rms_error']:.3%}")
    verdict("warpsim's time over theirs", own_seconds / seconds, "×", most=1)
    verdict("warpsim's error over theirs", own["rms_error"] / error, "×", most=1)


def main() -> None:
    sizes(sys.argv[1] if sys.argv[1:] else "pup")
    if not importlib.util.find_spec("py_dem_bones"):
        print("py-dem-bones is not installed; the [peers] extra has it")
        return
    for joints in (8, 32):
        against_dem_bones(sys.argv[1] if sys.argv[1:] else "piglet", joints)


if __name__ == "__main__":
    run_benchmark(main)
