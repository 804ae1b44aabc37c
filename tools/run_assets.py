"""Run every mesh in some folders bare, and say how each fared: python tools/run_assets.py FOLDER... [-o OUT]

`gap` is the lowest vertex's last height over the floor and `shape` the last RMS distance from the rest shape after
the best rigid fit, both as shares of the body's size. `energy` is the greatest total over the first, from the floor.
"""

from pathlib import Path

import numpy as np
from folders import run_over_folders
from scipy.spatial.transform import Rotation

import warpsim
from warpsim.geometry.graphs import components, ring_links
from warpsim.meshing.volumes import body_volume
from warpsim.scene.placement import place_bodies

GAP, DEEPEST, SHAPE, ENERGY = 0.01, 0.02, 0.05, 1.01


def shape_error(rest: np.ndarray, points: np.ndarray, part: np.ndarray) -> float:
    """Each loose part has a rigid fit of its own."""
    pairs = [(rest[part == index], points[part == index]) for index in np.unique(part)]
    distances = [Rotation.align_vectors(a - a.mean(axis=0), b - b.mean(axis=0))[1] for a, b in pairs]
    return np.linalg.norm(distances) / np.sqrt(len(rest))


def try_asset(path: Path, asset: warpsim.Asset, folder: Path) -> bool:
    scene = warpsim.load_scene(path)
    name, floor = scene.body[0].name, scene.collider[0].point[1]
    shown = np.unique(asset.triangles)
    frames, energies = [], []

    def watch(world: warpsim.World) -> None:
        frames.append(world.positions(name)[shown])
        energies.append(world.measure().energy + world.bodies[name].mass * scene.gravity[1] * floor)

    report = warpsim.run(scene, folder / f"{path.name}.usdc", on_frame=watch)
    size = np.ptp(frames[0], axis=0).max()
    gap, deepest = (frames[-1][:, 1].min() - floor) / size, (floor - np.min(frames, axis=(0, 1))[1]) / size
    volume = body_volume(place_bodies(scene)[0])
    part = components(len(volume.nodes), ring_links(volume.tets))[volume.visible.nodes[shown, 0]]
    shape = shape_error(frames[0], frames[-1], part) / size
    passed = -GAP < deepest < DEEPEST and gap > -GAP and shape < SHAPE and max(energies) < ENERGY * energies[0]
    seconds = report["seconds"]
    print(
        f"{path.name:30} {report['bodies'][name]['elements']:7} tets  setup {seconds['setup']:4.1f} s  "
        f"{1e3 * seconds['simulate'] / scene.frames:5.0f} ms/frame  gap {gap:6.2%}  deepest {deepest:5.2%}  "
        f"shape {shape:5.2%}  energy {max(energies) / energies[0]:.3f}  {'ok' if passed else 'FAILED'}",
        flush=True,
    )
    return passed


if __name__ == "__main__":
    run_over_folders(__doc__, try_asset, rigs_only=False)
