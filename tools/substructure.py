"""The `oak` in the wind, with skinning. The `flower` is bent by 45° and let go without damping, beside the same linear
tetrahedra as unreduced St Venant-Kirchhoff, whose step is one Newton iteration with SuperLU.
A frequency is from the first swing.
The beam is that of the first section, whose lowest mode and static drop by scikit-fem are 2.327 Hz and 0.06715 m.
"""

import sys
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from measuring import (
    DEVICE,
    figure,
    frame_seconds,
    in_fresh_process,
    one_thread,
    peak_megabytes,
    run_benchmark,
    series,
    verdict,
)

import warpsim
from warpsim.fem.materials import assign_materials
from warpsim.geometry.instances import find_instances
from warpsim.meshing.volumes import body_volume
from warpsim.reduced.material_mesh import MaterialMesh, vertex_pins
from warpsim.scene.placement import place_bodies
from warpsim.scenes.plants import LEAVES, oak

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from oracles.stvk import StVK

BRANCHES = 41
FRAMES, SIDEWAYS = 60, np.array([42.0, 0.0, 0.0])  # m/s^2


def oak_cost(domains: int) -> dict:
    scene = warpsim.load_scene("oak")
    one_thread(with_body(scene, mesh=oak(1)))  # compiles
    scene, start = with_body(scene, mesh=oak(domains - BRANCHES)), time.perf_counter()
    world = one_thread(scene)
    setup, modes = (
        time.perf_counter() - start,
        sum(own.shape.modes for own in world._model.roster.methods[0]._packed.domains),
    )
    return {
        "setup": setup,
        "seconds": frame_seconds(world, repeats=2) / scene.substeps,
        "peak": peak_megabytes(),
        "modes": modes,
    }


def full_oak_cost() -> dict:
    scene, start = warpsim.load_scene("full_oak", {"frames": 20}), time.perf_counter()
    world = warpsim.World(scene, device=DEVICE)
    setup, step = time.perf_counter() - start, frame_seconds(world, skinned=False) / scene.substeps
    frame, points, body = frame_seconds(world), world.positions("full_oak"), world.inspector.bodies[0]
    leaves = body.meshes[1]
    misfit = max(own.misfit(points[-len(leaves.points) :]).max() for own in find_instances(leaves)) / body.size
    figures = {"setup": setup, "step": step, "frame": frame, "vertices": len(points), "misfit": misfit}
    return figures | {"peak": peak_megabytes(), "threads": world.threads}


def with_body(scene: warpsim.Scene, **keys: object) -> warpsim.Scene:
    return scene.model_copy(update={"body": (scene.body[0].model_copy(update=keys),)})


def flower(gravity: np.ndarray, damping: float, subtree: str = "articulated") -> warpsim.World:
    changes = {"gravity": gravity.tolist(), "body.0.material.damping": damping, "body.0.subtree": subtree}
    scene = warpsim.load_scene("flower", changes | {"solver.substeps": 1, "body.0.elements": "linear"})
    return one_thread(scene.model_copy(update={"wind": None}))


def unreduced_swing(world: warpsim.World, head: np.ndarray) -> tuple[float, np.ndarray]:
    """Seconds a step, and the head's path."""
    young = world.bodies["flower"].young
    material = world.scene.body[0].material.model_copy(update={"young": young, "frequency": None})
    body = place_bodies(with_body(world.scene, material=material))[0]
    local = body_volume(body)
    volume = replace(local, nodes=body.to_world(local.nodes))
    mesh = MaterialMesh(volume, assign_materials(body, volume.nodes[volume.tets].mean(axis=1), volume.regions), False)
    clamp = vertex_pins(body)[0]
    full, free = StVK(volume.nodes, volume.tets, *mesh.moduli()), ~clamp.nodes(volume, volume.visible[clamp.vertices])
    bent = full.at_rest(np.outer(mesh.mass, SIDEWAYS), free, stages=16)
    start = time.perf_counter()
    list(islice(full.swing(bent, mesh.mass, free, 1 / 60, 1), 5))
    seconds = (time.perf_counter() - start) / 5
    path = [bent, *islice(full.swing(bent, mesh.mass, free, 1 / 60, 4), FRAMES)]
    return seconds, np.array([volume.visible[head].of(nodes).mean(axis=0) for nodes in path])


def hertz(sway: np.ndarray) -> float:
    """From the time at which it first stands upright."""
    first = np.flatnonzero(sway < 0)[0]
    return 60 / (4 * (first - sway[first] / (sway[first] - sway[first - 1])))


def swinging_flower() -> None:
    loaded, times = flower(SIDEWAYS, 1.0), np.arange(FRAMES + 1) / 60
    rest = loaded.positions("flower")
    head = np.flatnonzero(rest[:, 1] > 0.54)
    loaded.step(400)
    full, exact = unreduced_swing(loaded, head)
    upright, plot = rest[head].mean(axis=0), ("The flower's head", ("seconds", "m"))
    series(*plot, "unreduced", times, exact[:, 0] - upright[0])
    angle, frequency = np.degrees(np.arctan2(*exact[0, :2])), hertz(exact[:, 0] - upright[0])
    figure("the unreduced flower", f"bent by {angle:.0f}°, {frequency:.2f} Hz, {1e3 * full:.0f} ms a step")
    for subtree in ("articulated", "interface", "centre"):
        world = flower(np.zeros(3), 0.0, subtree)
        world.restore(loaded.snapshot())
        if subtree == "articulated":
            verdict("its time over that of 11 domains", full / frame_seconds(world, FRAMES), "×", least=55)
            world.restore(loaded.snapshot())
        sway = []
        for _ in times:
            sway.append(world.positions("flower")[head, 0].mean() - upright[0])
            world.step()
        sound = np.logical_and.accumulate(np.abs(sway) < 1.5 * sway[0])
        series(*plot, subtree, times[sound], np.array(sway)[sound])
        name, error = (
            f'error of the frequency, `subtree = "{subtree}"`',
            100 * abs(hertz(np.array(sway)) / frequency - 1),
        )
        if subtree == "articulated":
            verdict(name, error, "%", most=10)
        else:
            figure(name, f"{error:.0f}%" + f", diverges after {times[sound][-1]:.1f} s" * (not sound.all()))


def cut_beam() -> None:
    scene = warpsim.load_scene("cantilever", {"body.0.domains": 4, "body.0.material.damping": 0.7})
    world = one_thread(scene)
    rest = world.positions("beam")
    world.step(120)
    drop = (rest - world.positions("beam"))[rest[:, 0] > 1 - 1e-6, 1].mean()
    for name, ratio in (("lowest mode", world.bodies["beam"].frequencies_hz[0] / 2.327), ("drop", drop / 0.06715)):
        verdict(f"the beam in four domains, error of its {name}", 100 * abs(ratio - 1), "%", most=10)


def main() -> None:
    count = BRANCHES + LEAVES
    large, small = (in_fresh_process(oak_cost, domains) for domains in (count, count // 10))
    verdict(f"a step of {count:,} domains, {large['modes']:,} modes", 1e3 * large["seconds"], " ms", most=16.7)
    verdict("its set-up", large["setup"], " s", most=60)
    verdict("its peak memory", large["peak"], " MB", most=2048)
    verdict("its time over that of a tenth of the domains", large["seconds"] / small["seconds"], "×", most=12)
    full = in_fresh_process(full_oak_cost)
    name = f"`full_oak`, {full['vertices']:,} vertices, on {full['threads']} threads"
    verdict(f"{name}: frames a second, with skinning", 1 / full["frame"], least=5)
    verdict("its step alone", 1e3 * full["step"], " ms", most=16.7)
    verdict("its peak memory", full["peak"], " MB", most=4096)
    figure(
        "its set-up, and the most that a leaf bends from its instance",
        f"{full['setup']:.0f} s, {full['misfit']:.2%} of its size",
    )
    swinging_flower()
    cut_beam()


if __name__ == "__main__":
    run_benchmark(main)
