"""A cape of 56 vertices on the running `pup`, here and in release 0.2, which git provides. A time is that of the
set-up, the run-in and 24 frames. That release takes garments only from the rig's own file, so it is given the fitted
one as a mesh of the rig. It is stopped at ten times our time. Arguments name other scenes, of one rig with one garment.
"""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import igl
import numpy as np
from measuring import SECOND_RELEASE, figure, in_fresh_process, one_thread, released_package, run_benchmark, verdict
from scipy import sparse

import warpsim
from warpsim.scene.placement import resolve

FRAMES, PATIENCE = 24, 10.0
WITHIN_FACE = np.array([(i, j, 4 - i - j) for i in range(5) for j in range(5 - i)]) / 4


def asset_of(mesh: str) -> warpsim.Asset:
    return resolve(warpsim.Scene(body=[warpsim.Body(mesh=mesh, method="skin")])).bodies[0].asset


def caped_pup() -> warpsim.Scene:
    low, high = (corner(asset_of("builtin:pup").points, axis=0) for corner in (np.min, np.max))
    x, z = np.meshgrid(np.linspace(1.3 * low[0], 1.3 * high[0], 7), np.linspace(0.3 * high[2], low[2], 8))
    first = (np.arange(6) + 7 * np.arange(7)[:, None]).ravel()
    points = np.c_[x.ravel(), np.full(x.size, 0.8 * high[1]), z.ravel()]
    cape = warpsim.Asset.from_surface(points, np.c_[first, first + 1, first + 8, first + 7])
    hold = [{"box": [[-9, -9, 0.29 * high[2]], [9, 9, 9]]}]
    garment = {"mesh": cape, "name": "cape", "hold": hold}
    return warpsim.Scene(body=[warpsim.Body(mesh="builtin:pup", name="pup", clip="run", garment=[garment])])


def timed_run(scene: warpsim.Scene) -> tuple[float, warpsim.World, list]:
    began, frames = time.perf_counter(), []
    world = one_thread(scene)
    for _ in range(FRAMES):
        world.step()
        frames.append([world.positions(name) for name in world.bodies])
    return time.perf_counter() - began, world, frames


def seconds_as_one_file(saved: str, mesh: str, keys: dict, garment: dict) -> float:
    """The garment's points, triangles and skin are in the file `saved`."""
    wearer, cloth = asset_of(mesh), np.load(saved)
    rig, count = wearer.rig, len(cloth["points"])
    rig = replace(
        rig,
        bound_node=np.r_[rig.bound_node, cloth["bound_node"]],
        inverse_bind=np.r_[rig.inverse_bind, cloth["inverse_bind"]],
        points=np.r_[rig.points, cloth["bound_points"]],
        weights=sparse.csr_array(sparse.block_diag([rig.weights, sparse.csr_array(cloth["weights"])])),
        morphs=sparse.csr_array(sparse.vstack([rig.morphs, sparse.csr_array((3 * count, rig.morphs.shape[1]))])),
        dual=None if rig.dual is None else np.pad(rig.dual, (0, count)),
    )
    worn = warpsim.Asset.from_surface(cloth["points"], cloth["triangles"], "worn").meshes
    dressed = replace(wearer, meshes=(*wearer.meshes, *worn), rig=rig)
    body = warpsim.Body(mesh=dressed, name="wearer", garment=[garment | {"part": "worn"}], **keys)
    return timed_run(warpsim.Scene(body=[body]))[0]


def deepest_point(faces: np.ndarray, skin: np.ndarray, triangles: np.ndarray) -> float:
    """Of 15 points within each of the cloth's `faces`."""
    probes, triangles = (WITHIN_FACE @ faces).reshape(-1, 3), triangles.astype(np.int64)
    inside = probes[np.abs(igl.fast_winding_number(skin, triangles, probes)) >= 0.5]
    return np.sqrt(igl.point_mesh_squared_distance(inside, skin, triangles)[0].max()) if len(inside) else 0.0


def compare(name: str, scene: warpsim.Scene, folder: Path, release: dict[str, str]) -> None:
    seconds, world, frames = timed_run(scene)
    wearer, cloth = (body.asset for body in world.inspector.bodies)
    depths = [deepest_point(points[cloth.triangles], skin, wearer.triangles) for skin, points in frames]
    sunk = f"inside its wearer in {np.count_nonzero(depths)} frames, by {1e3 * max(depths):.1f} mm"
    figure(f"{name}, {len(cloth.points):,} vertices", f"{seconds:.1f} s; {sunk}")

    rig, body = cloth.rig, scene.body[0]
    binds = rig.default_matrices()[rig.bound_node] @ rig.inverse_bind
    blends = (rig.weights @ binds.reshape(-1, 16)).reshape(-1, 4, 4)
    at_rest = np.einsum("nij,nj->ni", blends[:, :3, :3], rig.points) + blends[:, :3, 3]
    skin = {"bound_node": rig.bound_node, "inverse_bind": rig.inverse_bind, "weights": rig.weights.toarray()}
    np.savez(saved := folder / "cloth.npz", points=at_rest, triangles=cloth.triangles, bound_points=rig.points, **skin)
    keys = body.model_dump(mode="json", include={"clip", "loop", "method", "scale"}, exclude_unset=True)
    garment = body.garment[0].model_dump(mode="json", include={"fabric", "reach", "hold", "run_in"}, exclude_unset=True)
    arguments = str(saved), str(body.mesh), keys, garment
    try:
        old = in_fresh_process(seconds_as_one_file, *arguments, environment=release, seconds=PATIENCE * seconds + 5)
        verdict(f"{name}: release 0.2 over that", old / seconds, "×", least=8)
    except subprocess.TimeoutExpired:
        figure(f"{name}: release 0.2 over that", f"over {PATIENCE:g}×", "≥ 8×")


def main() -> None:
    scenes = {Path(path).stem: warpsim.load_scene(path) for path in sys.argv[1:]} or {"the cape": caped_pup()}
    with tempfile.TemporaryDirectory() as folder:
        release = released_package(Path(folder), SECOND_RELEASE)
        for environment in ({}, release):
            in_fresh_process(load_kernels, environment=environment)
        load_kernels()
        for name, scene in scenes.items():
            compare(name, scene, Path(folder), release)


def load_kernels() -> None:
    garment = {"part": "cape", "run_in": 0.02}
    one_thread(warpsim.Scene(body=[warpsim.Body(mesh="builtin:caped_pup", clip="run", garment=[garment])])).step()


if __name__ == "__main__":
    run_benchmark(main)
