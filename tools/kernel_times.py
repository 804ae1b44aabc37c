"""Where a step's time goes, kernel by kernel: python tools/kernel_times.py INPUT [KEY=VALUE]..."""

import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable
from unittest import mock

import warp as wp

import warpsim
from warpsim.kernels.solver import integration
from warpsim.scene.overrides import parse_assignment

STAGES = {
    "fem": "local step",
    "linalg": "solve",
    "cholesky": "solve",
    "supernodes": "solve",
    "contact": "contact",
    "collision": "contact",
}  # by the package of a kernel
CONTACT = (
    "solver.islands",
    "solver.rigid",
    "linalg.krylov",
    "core.trees",
    "explicit.impulses",
)  # what else only contact needs


def kernel_seconds(scene: warpsim.Scene, device: str | None = None) -> Counter[tuple[str, str]]:
    """Seconds in each (module, kernel) over the scene's frames.

    Each launch is prepared first and timed alone, less the cost of launching from Python, which a graph does not have.
    """
    world = warpsim.World(scene, device=device, graph=False, threads=1)
    seconds: Counter[tuple[str, str]] = Counter()
    launch = wp.launch

    clock = wp.zeros(1, wp.float64, world.device)

    def add(key: tuple[str, str], action: Callable[[], object]) -> None:
        start = time.perf_counter()
        action()
        if world.device.is_cuda:
            wp.synchronize()
        seconds[key] += time.perf_counter() - start - overhead

    overhead, idle = 0.0, launch(integration.tick, 1, [0.0, clock], device=world.device, record_cmd=True)
    for attempt in range(1001):
        add(("idle", str(attempt)), idle.launch)
    overhead = statistics.median(seconds.values())
    seconds.clear()

    def timed_launch(kernel, *arguments, **options):
        if command := launch(kernel, *arguments, **options, record_cmd=True):
            add((kernel.module.name.removeprefix("warpsim.kernels."), kernel.func.__name__), command.launch)

    with mock.patch.object(wp, "launch", timed_launch):
        world.step(scene.frames)
    return seconds


def stage_shares(seconds: Counter[tuple[str, str]]) -> dict[str, float]:
    shares = dict.fromkeys(("local step", "solve", "contact", "rest"), 0.0)
    for (module, _), spent in seconds.items():
        shares[
            "contact" if module in CONTACT else STAGES.get(module.removeprefix("core.").partition(".")[0], "rest")
        ] += spent / seconds.total()
    return shares


if __name__ == "__main__":
    scene = warpsim.load_scene(sys.argv[1], dict(map(parse_assignment, sys.argv[2:])))
    seconds = kernel_seconds(scene)
    for (module, kernel), spent in seconds.most_common(24):
        print(f"{1e3 * spent / scene.frames:8.3f} ms/frame {spent / seconds.total():6.1%}  {module}.{kernel}")
    print(", ".join(f"{stage} {share:.0%}" for stage, share in stage_shares(seconds).items()))
