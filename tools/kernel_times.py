"""Where a step's time goes, kernel by kernel: python tools/kernel_times.py INPUT [KEY=VALUE]..."""

import sys
import time
from collections import Counter
from unittest import mock

import warp as wp

import warpsim
from warpsim.scene.overrides import parse_assignment

STAGES = {"elasticity": "local step", "cholesky": "solve", "conjugate_gradient": "solve"}


def kernel_seconds(scene: warpsim.Scene, device: str | None = None) -> Counter[tuple[str, str]]:
    """Seconds in each (module, kernel) over the scene's frames. Each launch is prepared first and timed alone."""
    world = warpsim.World(scene, device=device, graph=False)
    seconds: Counter[tuple[str, str]] = Counter()
    launch = wp.launch

    def timed(kernel, *arguments, **options):
        command = launch(kernel, *arguments, **options, record_cmd=True)
        start = time.perf_counter()
        command.launch()
        if world.device.is_cuda:
            wp.synchronize()
        seconds[kernel.module.name.rpartition(".")[2], kernel.key] += time.perf_counter() - start

    with mock.patch.object(wp, "launch", timed):
        world.step(scene.frames)
    return seconds


def stage_shares(seconds: Counter[tuple[str, str]]) -> dict[str, float]:
    shares = dict.fromkeys(("local step", "solve", "rest"), 0.0)
    for (module, _), spent in seconds.items():
        shares[STAGES.get(module, "rest")] += spent / seconds.total()
    return shares


if __name__ == "__main__":
    scene = warpsim.load_scene(sys.argv[1], dict(map(parse_assignment, sys.argv[2:])))
    seconds = kernel_seconds(scene)
    for (module, kernel), spent in seconds.most_common(16):
        print(f"{1e3 * spent / scene.frames:8.3f} ms/frame {spent / seconds.total():6.1%}  {module}.{kernel}")
    print(", ".join(f"{stage} {share:.0%}" for stage, share in stage_shares(seconds).items()))
