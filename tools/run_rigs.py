"""Run every skinned rig in some folders bare, on its liveliest clip: python tools/run_rigs.py FOLDER... [-o OUT]

`departure` is the greatest distance from plain skinning, and `held` the same after the last pose has held for two
seconds, as shares of the character's size. `stretch` is the most that the departures at the two ends of an edge differ,
over the edge's length plus 2% of the size: a spike shows there. `loop` is the gap at a loop's seam.
"""

from pathlib import Path

import numpy as np
from folders import run_over_folders

import warpsim
from warpsim.geometry.graphs import ring_links

DEPARTURE, HELD, LOOP = (0.01, 0.15), 0.002, 0.005
LEAST_SECONDS = 0.35


def frames_of(scene: warpsim.Scene, extra: int = 0) -> np.ndarray:
    world, name = warpsim.World(scene), scene.body[0].name
    frames = [world.positions(name)]
    for _ in range(scene.frames + extra):
        world.step()
        frames.append(world.positions(name))
    return np.array(frames)


def liveliest_clip(path: Path, rig) -> int:
    def liveliness(index: int) -> float:
        frames = frames_of(warpsim.load_scene(path, {"body.0.clip": index, "body.0.method": "skin", "fps": 20}))
        return np.linalg.norm(np.diff(frames, 2, axis=0), axis=2).mean()

    return max(
        (index for index, clip in enumerate(rig.clips) if clip.duration > LEAST_SECONDS), key=liveliness, default=0
    )


def try_rig(path: Path, asset: warpsim.Asset, folder: Path) -> bool:
    choice = {"body.0.clip": liveliest_clip(path, asset.rig)}
    scene, frames = warpsim.load_scene(path, choice), []
    name, size, played = scene.body[0].name, np.ptp(asset.points, axis=0).max(), scene.frames
    held = warpsim.load_scene(path, choice | {"frames": played + 120})
    report = warpsim.run(
        held, folder / f"{path.name}.usdc", on_frame=lambda world: frames.append(world.positions(name))
    )
    offsets = (np.array(frames) - frames_of(warpsim.load_scene(path, choice | {"body.0.method": "skin"}), 120)) / size
    departure = np.linalg.norm(offsets, axis=2).max(axis=1)
    a, b = ring_links(asset.triangles).T
    lengths = np.linalg.norm(asset.points[a] - asset.points[b], axis=1) / size + 0.02
    stretch = max((np.linalg.norm(frame[a] - frame[b], axis=1) / lengths).max() for frame in offsets[:played])
    looped = frames_of(warpsim.load_scene(path, choice | {"body.0.loop": True}))
    gap = np.linalg.norm(looped[-1] - looped[0], axis=1).max() / size
    passed = DEPARTURE[0] < departure[: played + 1].max() < DEPARTURE[1] and departure[-1] < HELD and gap < LOOP
    seconds = report["seconds"]
    print(
        f"{path.name:22} {asset.rig.clips[choice['body.0.clip']].name[:16]:16} setup {seconds['setup']:3.1f} s  "
        f"{held.frames / held.fps / seconds['simulate']:4.1f} x real time  "
        f"departure {departure[: played + 1].max():5.1%}  "
        f"held {departure[-1]:5.2%}  stretch {stretch:4.2f}  loop {gap:5.2%}  {'ok' if passed else 'OUT OF RANGE'}",
        flush=True,
    )
    return passed


if __name__ == "__main__":
    run_over_folders(__doc__, try_rig, rigs_only=True)
