"""Drop every skinned rig in some folders as a ragdoll: python tools/run_ragdolls.py FOLDER... [-o OUT]

`speed` is the vertices' RMS speed at the end, in sizes per second. `tear` is how much the edge that grew most has
grown, and `low` the lowest vertex's height over the floor, as shares of the size.
"""

from pathlib import Path

import numpy as np
from folders import run_over_folders

import warpsim
from warpsim.geometry.graphs import ring_links

FRAMES = 420
SPEED, TEAR, LOW = 0.01, 0.1, 0.02


def drop(path: Path, asset: warpsim.Asset, folder: Path) -> bool:
    scene, worlds = warpsim.load_scene(path, {"body.0.method": "projective", "frames": FRAMES}), []
    report = warpsim.run(scene, folder / f"{path.name}.usdc", on_frame=worlds.append)
    world, name, size = worlds[-1], scene.body[0].name, np.ptp(asset.points, axis=0).max()
    points, (a, b) = world.positions(name), ring_links(asset.triangles).T
    speed = np.sqrt(np.square(world.velocities(name)).sum(axis=1).mean()) / size
    tear = (
        np.linalg.norm(points[a] - points[b], axis=1) - np.linalg.norm(asset.points[a] - asset.points[b], axis=1)
    ).max() / size
    low = (points[:, 1].min() - scene.collider[0].point[1]) / size
    passed = speed < SPEED and tear < TEAR and abs(low) < LOW
    print(
        f"{path.name:22} {len(world.inspector.pose(name).names):2} bones {world.bodies[name].elements:5} tets  "
        f"setup {report['seconds']['setup']:3.1f} s  {world.time / report['seconds']['simulate']:4.2f} x real time  "
        f"speed {speed:.4f}  tear {tear:5.1%}  low {low:6.2%}  {'ok' if passed else 'FAILED'}",
        flush=True,
    )
    return passed


if __name__ == "__main__":
    run_over_folders(__doc__, drop, rigs_only=True)
