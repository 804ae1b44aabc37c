"""Bundled scenes at their defaults, here and in release 0.2, which git provides. A time is the mean frame of a whole
run. The overlap is the deepest visible vertex in another body or under the floor in every tenth frame, by libigl, as a
share of the smallest body; `crowd` asks for coarse contact. The piglet's error is its RMS distance from a converged
implicit run, over its size.
"""

import itertools
import tempfile
from pathlib import Path

import igl
import numpy as np
from measuring import (
    DEVICE,
    SECOND_RELEASE,
    figure,
    frame_seconds,
    in_fresh_process,
    released_package,
    run_benchmark,
    verdict,
)

import warpsim

SCENES = ("piglet", "octopus", "pile", "crowd", "fish")
CONVERGED = {"solver.substeps": 32, "solver.tolerance": 0.005}


def overlap(world: warpsim.World) -> float:
    meshes = [(world.positions(own.name), own.asset.triangles.astype(np.int64)) for own in world.inspector.bodies]
    boxes, deepest = (
        [(own.min(axis=0), own.max(axis=0)) for own, _ in meshes],
        max(-own[:, 1].min() for own, _ in meshes),
    )
    for inner, outer in itertools.permutations(range(len(meshes)), 2):
        if (boxes[inner][0] < boxes[outer][1]).all() and (boxes[outer][0] < boxes[inner][1]).all():
            probes = meshes[inner][0]
            probes = probes[((probes > boxes[outer][0]) & (probes < boxes[outer][1])).all(axis=1)]
            if len(probes) and len(probes := probes[np.abs(igl.fast_winding_number(*meshes[outer], probes)) > 0.5]):
                deepest = max(deepest, np.sqrt(igl.point_mesh_squared_distance(probes, *meshes[outer])[0].max()))
    return max(float(deepest), 0.0) / min(own.diagonal for own in world.inspector.bodies)


def seconds_of(name: str, threads: int) -> float:
    world = warpsim.World(warpsim.load_scene(name), device=DEVICE, threads=threads)
    return frame_seconds(world, skinned=False, repeats=2)


def worst_overlap(name: str) -> float:
    world = warpsim.World(warpsim.load_scene(name), device=DEVICE)
    return max((world.step(10), overlap(world))[1] for _ in range(world.scene.frames // 10))


def piglet_poses(keys: dict) -> list:
    """At half a second and at one."""
    world = warpsim.World(warpsim.load_scene("piglet", keys), device=DEVICE, threads=1)
    return [(world.step(30), world.positions("piglet")[::10].tolist())[1] for _ in range(2)]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        release = released_package(Path(folder), SECOND_RELEASE)
        for name in SCENES:
            old = in_fresh_process(seconds_of, name, 1, environment=release)
            one, two = seconds_of(name, 1), seconds_of(name, 2)
            times = f"{1e3 * one:.1f} ms, against {1e3 * old:.0f}"
            figure(f"`{name}`: a frame on one thread", f"{times}; overlap {worst_overlap(name):.2%}")
            verdict(f"`{name}`: release 0.2 over that", old / one, "×", least=4)
            verdict(f"`{name}`: on two threads, over real time", 1 / (warpsim.load_scene(name).fps * two), "×", least=1)
            if name == "pile":
                verdict("`pile`: two threads over one", one / two, "×", least=1.5)
        released = np.array(in_fresh_process(piglet_poses, {}, environment=release))
    truth, found = np.array(piglet_poses(CONVERGED)), np.array(piglet_poses({}))
    size = np.linalg.norm(np.ptp(truth[0], axis=0))
    for name, poses in (("now", found), ("in release 0.2", released)):
        errors = np.sqrt(np.square(poses - truth).sum(axis=2).mean(axis=1)) / size
        figure(f"the piglet's error at 0.5 s and at 1 s, {name}", f"{errors[0]:.1%}, {errors[1]:.1%}")


if __name__ == "__main__":
    run_benchmark(main)
