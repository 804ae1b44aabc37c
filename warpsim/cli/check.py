"""`warpsim check`."""

import platform
import time
from importlib.metadata import version
from typing import Annotated

import numpy as np
import typer
import warp as wp

from warpsim.arrays import Floats
from warpsim.cli.refine import refine
from warpsim.errors import InputError, SimulationError
from warpsim.runtime.hardware import find_device
from warpsim.runtime.threads import available_cores
from warpsim.scene.loading import load_scene
from warpsim.scene.model import Scene
from warpsim.world import World

SCENES = ("cantilever", "piglet", "ragdoll", "pup", "hammock", "ringing", "flower", "flag", "pile", "crowd")
TIMED_FRAMES = 30
COMPARED_AT = 5  # frames; later, contact lets rounding grow
AGREEMENT = 1e-3  # of a body's size


def check(
    sources: Annotated[
        list[str] | None, typer.Argument(metavar="[INPUT]...", help="By default ten bundled scenes.")
    ] = None,
    device: Annotated[
        str | None, typer.Option(help="What to set beside one thread of the CPU, by default cuda; or to refine on.")
    ] = None,
    frames: Annotated[
        int | None,
        typer.Option(min=1, help="That are timed, after the first, by default 30; or refined, by default all."),
    ] = None,
    refined: Annotated[
        bool,
        typer.Option("--refine", help="Instead run again with finer steps and a finer mesh, and print the change."),
    ] = False,
) -> None:
    """Run scenes on the CPU and on another device, or with --refine more finely, and print the differences."""
    if refined:
        if not sources:
            raise InputError("--refine: name the scene to refine")
        for source, scene in {source: load_scene(source) for source in sources}.items():
            refine(source, scene, device, frames)
        return
    frames = frames or TIMED_FRAMES
    other, scenes = find_device(device or "cuda"), {source: load_scene(source) for source in sources or SCENES}
    print(*_versions(other), sep="\n")
    print(f"\n| scene | one CPU thread, ms a frame | {other}, ms | speed-up | difference | |\n" + "|---" * 6 + "|")
    agreed = [_compare(name, scene, str(other), frames) for name, scene in scenes.items()]
    print(f"\nThe difference is the largest by frame {min(COMPARED_AT, frames + 1)}, over that body's size.")
    if not all(agreed):
        raise typer.Exit(1)


def _versions(device: wp.Device) -> list[str]:
    packages = ", ".join(f"{name} {version(name)}" for name in ("warpsim", "warp-lang", "numpy", "scipy"))
    lines = [f"- {packages}, Python {platform.python_version()}", f"- {platform.platform()}, {available_cores()} cores"]
    if device.is_cuda:
        driver = ".".join(map(str, wp.get_cuda_driver_version() or ()))
        lines.append(f"- {device.name}, sm_{device.arch}, {device.total_memory / 2**30:.0f} GB, driver's CUDA {driver}")
    return lines


def _compare(name: str, scene: Scene, device: str, frames: int) -> bool:
    """Print its row. A fault on the device is a finding, and the other scenes go on."""
    name = name.replace("|", "\\|")
    base, expected = _timed(World(scene, device="cpu", threads=1), frames)
    try:
        seconds, found = _timed(World(scene, device=device), frames)
    except (SimulationError, RuntimeError) as error:
        message = " ".join(str(error).replace("|", "\\|").split())
        print(f"| {name} | {1e3 * base:.1f} | | | | failed: {message} |", flush=True)
        return False
    difference = max(np.abs(a - b).max() / np.ptp(a, axis=0).max() for a, b in zip(expected, found, strict=True))
    times = f"{1e3 * base:.1f} | {1e3 * seconds:.1f} | {base / seconds:.2f}"
    print(f"| {name} | {times} | {difference:.4%} | {'agrees' if difference <= AGREEMENT else 'differs'} |", flush=True)
    return bool(difference <= AGREEMENT)


def _timed(world: World, frames: int) -> tuple[float, list[Floats]]:
    seconds, points = [], []
    for _ in range(frames + 1):
        began = time.perf_counter()
        world.step()
        wp.synchronize_device(world.device)
        seconds.append(time.perf_counter() - began)
        if world.frame == min(COMPARED_AT, frames + 1):
            points = [world.positions(body) for body in world.bodies]
    return float(np.mean(seconds[1:])), points
