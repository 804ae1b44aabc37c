"""A square metre of cloth falls on a ball for a second. Its stretch is that of the worst edge at any frame, its
depth that of the deepest vertex in the ball, and crossings are by ipctk. Each peer is given more steps until it
stretches at most a tenth more than warpsim. Bundled scenes are timed over a whole run, here and in release 0.2, which
git provides. Cusick's test lays a disc of 30 cm on one of 18 cm.
"""

import importlib.util
import tempfile
import time
from pathlib import Path

import ipctk
import numpy as np
from cloth_peers import BEND, DENSITY, PEERS, RADIUS, STRETCH, Read, Step, square
from measuring import (
    DEVICE,
    SECOND_RELEASE,
    figure,
    frame_seconds,
    in_fresh_process,
    one_thread,
    released_package,
    run_benchmark,
    verdict,
)
from scipy.spatial import Delaunay

import warpsim
from warpsim.scene.cloth import FABRICS

FRAMES, SIDE, SIDES = 60, 40, (25, 50, 100)
FABRIC = warpsim.Fabric(density=DENSITY, stretch=STRETCH, shear=STRETCH / 2, bend=BEND)
PUBLISHED = {"denim": "70 to 90%", "twill": "68% for a cotton", "polyester": "20 to 40% for silk"}
EQUAL_STRETCH = 1.1


def drape_scene(side: int) -> warpsim.Scene:
    mesh = warpsim.Asset.from_surface(*square(side))
    sheet = warpsim.Body(name="sheet", mesh=mesh, fabric=FABRIC, resolution=side - 1)
    return warpsim.Scene(body=[sheet], collider=[warpsim.Sphere(radius=RADIUS)], frames=FRAMES)


def warpsim_drape(side: int) -> tuple[Step, Read, np.ndarray]:
    world = one_thread(drape_scene(side))
    world.step()  # which loads the kernels
    world.reset()
    return world.step, lambda: world.positions("sheet"), square(side)[1]


def judged_run(side: int, step: Step, read: Read, triangles: np.ndarray) -> dict:
    rest, edges = square(side)[0], ipctk.edges(triangles)
    mesh, run = (
        ipctk.CollisionMesh(rest, edges, triangles),
        dict.fromkeys(("seconds", "stretch", "depth", "crossed"), 0),
    )
    for _ in range(FRAMES):
        began = time.perf_counter()
        step()
        run["seconds"] += time.perf_counter() - began
        points = np.array(read())
        lengths, at_rest = (np.linalg.norm(np.diff(own[edges], axis=1), axis=2) for own in (points, rest))
        run["stretch"] = max(run["stretch"], (lengths / at_rest).max() - 1.0)
        run["depth"] = max(run["depth"], RADIUS - np.linalg.norm(points, axis=1).min())
        run["crossed"] += ipctk.has_intersections(mesh, points)
    return run


def outcome(run: dict) -> str:
    faults = f"stretch {run['stretch']:.1%}, depth {1e3 * run['depth']:.1f} mm, {run['crossed']} frames cross"
    return f"{run['seconds']:.2f} s, {faults}"


def race() -> None:
    own = judged_run(SIDE, *warpsim_drape(SIDE))
    figure(f"{SIDE**2:,} vertices, at the defaults", outcome(own), "no crossing")
    for name, (package, start, settings) in PEERS.items():
        if not importlib.util.find_spec(package):
            print(f"{name} is not installed; the [peers] extra has it, and Mochi needs Python 3.12")
            continue
        for substeps in settings:
            run = judged_run(SIDE, *start(SIDE, substeps))
            figure(f"{name}, substeps {substeps}", outcome(run))
            if run["stretch"] <= EQUAL_STRETCH * own["stretch"]:
                break
        verdict(f"{name}'s last time over warpsim's", run["seconds"] / own["seconds"], "×", least=1)


def seconds_of(scene: str | int, threads: int = 1, repeats: int = 1) -> float:
    """Of a frame of a bundled scene, or of a drape with so many vertices along a side."""
    loaded = warpsim.load_scene(scene) if isinstance(scene, str) else drape_scene(scene)
    return frame_seconds(warpsim.World(loaded, device=DEVICE, threads=threads), skinned=False, repeats=repeats)


def beside_the_release() -> None:
    with tempfile.TemporaryDirectory() as folder:
        release = released_package(Path(folder), SECOND_RELEASE)
        for name in ("drape", "flag", "cape"):
            old = in_fresh_process(seconds_of, name, 1, 2, environment=release)
            one, two = seconds_of(name, 1, 2), seconds_of(name, 2, 2)
            figure(f"`{name}`: a frame on one thread", f"{1e3 * one:.1f} ms, against {1e3 * old:.0f}")
            verdict(f"`{name}`: release 0.2 over that", old / one, "×", least=4)
            verdict(f"`{name}`: on two threads, over real time", 1 / (warpsim.load_scene(name).fps * two), "×", least=1)
        old = in_fresh_process(seconds_of, SIDES[-1], environment=release)
    times = [seconds_of(side) for side in SIDES]
    for side, seconds in zip(SIDES, times, strict=True):
        figure(f"a frame of the drape with {side**2:,} vertices", f"{1e3 * seconds:.1f} ms")
    figure("so it grows as their number to the power", f"{np.polyfit(2 * np.log(SIDES), np.log(times), 1)[0]:.2f}")
    verdict(f"{SIDES[-1] ** 2:,} vertices: release 0.2 over that", old / times[-1], "×", least=3)


def drape_coefficient(fabric: str, rings: int = 25) -> float:
    angles = [np.linspace(0, 2 * np.pi, max(6 * k, 1), endpoint=False) + 0.7 * k for k in range(rings + 1)]
    places = np.concatenate([0.15 * k / rings * np.c_[np.cos(a), np.sin(a)] for k, a in enumerate(angles)])
    mesh = warpsim.Asset.from_surface(np.insert(places, 1, 0.0, axis=1), Delaunay(places).simplices)
    support = warpsim.Pin(sphere={"center": (0, 0, 0), "radius": 0.0901})
    world = one_thread(warpsim.Scene(body=[warpsim.Body(name="disc", mesh=mesh, fabric=fabric, pin=[support])]))
    for _ in range(40):
        world.step(3)
        world.set_state("disc", velocities=0.0 * mesh.points)
    x, _, z = world.positions("disc")[-6 * rings :].T
    shadow = 0.5 * abs(x @ np.roll(z, -1) - z @ np.roll(x, -1))
    return (shadow / np.pi - 0.09**2) / (0.15**2 - 0.09**2)


def main() -> None:
    race()
    beside_the_release()
    for name in FABRICS:
        figure(f"Cusick's drape coefficient of `{name}`", f"{drape_coefficient(name):.0%}", PUBLISHED.get(name, ""))


if __name__ == "__main__":
    run_benchmark(main)
