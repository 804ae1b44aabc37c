"""Soft blocks fall into a pit for 1.5 s, here and in MuJoCo, Mochi and Rapier, and each is timed in one run. The error
is the deepest penetration in every tenth frame, as a share of a block's side. A peer's settings are refined until that
is under 5%. The litter is the same blocks in a thin layer, for 0.5 s. The bundled `pile` is timed beside the first
release, which git provides, and again once it sleeps.
"""

import importlib.util
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from measuring import (
    DEVICE,
    device_bytes,
    figure,
    frame_seconds,
    in_fresh_process,
    one_thread,
    released_package,
    run_benchmark,
    verdict,
)
from pile_peers import CUBE, PEERS, Read, Step
from scipy.spatial import ConvexHull

import warpsim

FRAMES, SIDE = 90, 0.15
YOUNG, POISSON, DENSITY = 2e5, 0.3, 1000.0
ACCURATE = 0.05
LEAST_LEAD = {"MuJoCo": 1, "Mochi": 2, "Rapier": 2}


def pile(count: int, height: float = 2.0) -> warpsim.Scene:
    """As deep for any count. The blocks start in a layer of this height."""
    half = 0.3 * np.sqrt(max(count / 20, 1) * 2.0 / height)
    reach = half - 0.87 * SIDE
    body = warpsim.Body(
        mesh="builtin:cube",
        scale=SIDE,
        count=count,
        scatter=warpsim.Scatter(box=[[-reach, 0.15, -reach], [reach, 0.15 + height, reach]]),
        material=warpsim.Material(young=YOUNG, poisson=POISSON, density=DENSITY),
    )
    walls = [
        warpsim.Plane(point=-half * normal, normal=normal)
        for normal in np.array([[1, 0, 0], [-1, 0, 0], [0, 0, 1], [0, 0, -1]])
    ]
    return warpsim.Scene(body=[body], collider=[warpsim.Plane(), *walls], frames=FRAMES)


def penetration(scene: warpsim.Scene, bodies: list[np.ndarray]) -> float:
    """The deepest vertex in a wall or in another block's surface, as a share of a side: one ruler for all solvers."""
    points, owner = np.concatenate(bodies), np.repeat(np.arange(len(bodies)), len(bodies[0]))
    deepest = max(((np.array(plane.point) - points) @ plane.normal).max() for plane in scene.collider)
    for index, body in enumerate(bodies):
        hull = ConvexHull(body).equations
        for point in points[(owner != index) & ((points @ hull[:, :3].T + hull[:, 3]).max(axis=1) < 0)]:
            a, b, c = (body[CUBE.triangles] - point).transpose(1, 0, 2)
            la, lb, lc = (np.linalg.norm(v, axis=1) for v in (a, b, c))
            below = la * lb * lc + (a * b).sum(1) * lc + (b * c).sum(1) * la + (c * a).sum(1) * lb
            if abs(np.arctan2((a * np.cross(b, c)).sum(1), below).sum()) > np.pi:  # the winding number
                deepest = max(deepest, distance_to_triangles(a, b, c))
    return max(float(deepest), 0.0) / SIDE


def distance_to_triangles(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> float:
    """From the origin."""
    normal = np.cross(b - a, c - a)
    over = np.all([(np.cross(u, v) * normal).sum(1) >= 0 for u, v in ((a, b), (b, c), (c, a))], axis=0)
    found = [(np.abs((a * normal).sum(1)) / np.linalg.norm(normal, axis=1))[over]]
    for u, v in ((a, b), (b, c), (c, a)):
        along = (-(u * (v - u)).sum(1) / np.square(v - u).sum(1)).clip(0, 1)
        found.append(np.linalg.norm(u + along[:, None] * (v - u), axis=1))
    return np.concatenate(found).min()


def megabytes(count: int) -> float:
    """The host's peak, and Warp's arrays."""
    one_thread(pile(2)).step()
    tracemalloc.start()
    _world = one_thread(pile(count))
    return (tracemalloc.get_traced_memory()[1] + device_bytes()) / 2**20


def judged_run(scene: warpsim.Scene, step: Step, read: Read) -> dict:
    """The depth is NaN if it blew up."""
    seconds, depths = 0.0, []
    for frame in range(1, FRAMES + 1):
        began = time.perf_counter()
        step()
        seconds += time.perf_counter() - began
        if not np.abs(read()).max() < 10.0:
            return {"seconds": np.nan, "depth": np.nan}
        if frame % 10 == 0:
            depths.append(penetration(scene, list(read())))
    return {"seconds": seconds, "depth": max(depths), "last": depths[-1]}


def outcome(run: dict) -> str:
    return f"{run['seconds']:.2f} s, error {run['depth']:.2%}, at the end {run['last']:.2%}"


def warpsim_pile(scene: warpsim.Scene) -> dict:
    world = one_thread(scene)
    world.step()  # which loads the kernels
    world.reset()
    return judged_run(scene, world.step, lambda: np.array([world.positions(name) for name in world.bodies]))


def released_seconds() -> float:
    """Of a frame of `pile`."""
    return frame_seconds(warpsim.World(warpsim.load_scene("pile"), device=DEVICE), repeats=1)


def toys() -> None:
    with tempfile.TemporaryDirectory() as folder:
        released = in_fresh_process(released_seconds, environment=released_package(Path(folder)))
    figure("a frame of `pile` in the first release", f"{1e3 * released:.0f} ms")
    for contact in ("coarse", "exact"):
        world = one_thread(warpsim.load_scene("pile", {"solver.contact": contact}))
        seconds, depth = frame_seconds(world, repeats=1), world.measure().penetration
        figure(f"with {contact} contact", f"{1e3 * seconds:.0f} ms, overlap {1e3 * depth:.1f} mm at the end")
    verdict("exact over the first release", seconds / released, "×", most=1)
    world.step(300)
    verdict("the same 5 s later, asleep", frame_seconds(world, 60, repeats=1) / released, "×", most=0.1)


def litters() -> None:
    few, many = (frame_seconds(one_thread(pile(count, 0.3)), 30, repeats=1) for count in (200, 2000))
    figure("a frame of a litter of 200", f"{1e3 * few:.0f} ms")
    verdict("time of 2,000 over 200", many / few, "×", most=12)


def race(scene: warpsim.Scene, own: dict) -> None:
    """Each peer's settings are tried from the cheapest on, until one is accurate."""
    for name, (package, start, settings) in PEERS.items():
        if not importlib.util.find_spec(package):
            print(f"{name} is not installed; the [peers] extra has it, and Mochi needs Python 3.12")
            continue
        runs = []
        for setting in settings:
            runs.append(run := judged_run(scene, *start(scene, **setting)))
            words = ", ".join(f"{key} {value}" for key, value in setting.items())
            figure(f"{name}, {words}", "unstable" if np.isnan(run["depth"]) else outcome(run))
            if run["depth"] < ACCURATE:
                break
        best, which = (run, "time within 5%") if run["depth"] < ACCURATE else (runs[0], "quickest time")
        ratio = best["seconds"] / own["seconds"]
        verdict(f"{name}'s {which} over warpsim's at its defaults", ratio, "×", least=LEAST_LEAD[name])


def main() -> None:
    toys()
    litters()
    by_proxies = pile(20).model_copy(update={"solver": warpsim.Solver(contact="coarse")})
    small, large, coarse = map(warpsim_pile, (pile(20), pile(200), by_proxies))
    for count, run in ((20, small), (200, large)):
        run["memory"] = in_fresh_process(megabytes, count)
        figure(f"{count} blocks", f"{outcome(run)}, {run['memory']:.0f} MB")
    verdict("time of 200 over 20", large["seconds"] / small["seconds"], "×", most=12)
    verdict("memory of 200 over 20", large["memory"] / small["memory"], "×", most=12)
    figure("20 blocks, coarse contact", outcome(coarse))
    race(pile(20), small)


if __name__ == "__main__":
    run_benchmark(main)
