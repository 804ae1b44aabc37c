"""What a GPU would be asked to do, counted on the CPU with its launch shapes and solvers. A node is a launch, a copy or
a fill; each test of a condition is two. The figures are means over the first second. None is a time on a GPU.
The two paths sum in different orders, so after a few impacts they part, as two runs on a GPU would.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np
import warp as wp
from measuring import figure, run_benchmark, verdict

import warpsim
from warpsim.kernels.options import compile_for
from warpsim.scenes import bundled_scenes

FRAMES, COMPARED, WIDE = 60, 20, 1024
LARGE = "piglet of 100,000 tetrahedra"
TARGETS = {"cantilever": 300, "piglet": 800, "ragdoll": 800, "jelly": 800, "pile": 1500, "crowd": 1500, LARGE: 2000}


@contextmanager
def counting() -> Iterator[Counter[str]]:
    """Nodes by name, of a world that is stepped without a graph; and at "wide" the launches that fill a GPU."""
    nodes: Counter[str] = Counter()
    launch, branch, loop = wp.launch, wp.capture_if, wp.capture_while

    def counted(name: str, action: Callable, each: int = 1) -> Callable:
        def act(*arguments, **options):
            nodes[name] += each
            return action(*arguments, **options)

        return act

    def counted_launch(kernel, threads, *arguments, **options):
        nodes[f"{kernel.module.name.removeprefix('warpsim.kernels.')}.{kernel.func.__name__}"] += int(
            np.prod(threads) > 0
        )
        nodes["wide"] += int(np.prod(threads) >= WIDE)
        return launch(kernel, threads, *arguments, **options)

    replaced = [
        (wp, "launch", counted_launch),
        (wp, "capture_if", counted("condition", branch, 2)),
        (wp, "capture_while", counted("condition", lambda flag, body: loop(flag, counted("condition", body)), 2)),
        (wp, "copy", counted("copy", wp.copy)),
        *((wp.array, name, counted("fill", getattr(wp.array, name))) for name in ("zero_", "fill_")),
    ]
    with ExitStack() as stack:
        for own in replaced:
            stack.enter_context(mock.patch.object(*own))
        yield nodes


def census(scene: warpsim.Scene, frames: int) -> tuple[float, Counter[str]]:
    """The nodes of a frame, and those of all frames by name."""
    world = warpsim.World(scene, device="cpu", graph=False)
    with counting() as nodes:
        world.step(frames)
    return (nodes.total() - nodes["wide"]) / frames, nodes


def frames_of(name: str) -> Iterator[list[np.ndarray]]:
    world = warpsim.World(warpsim.load_scene(name), device="cpu")
    for _ in range(COMPARED):
        world.step()
        yield [world.positions(body)[::7].astype(np.float32) for body in world.bodies]


def agree(found: list[np.ndarray], expected: list[np.ndarray]) -> bool:
    return all(np.abs(a - b).max() <= 1e-3 * np.ptp(b, axis=0).max() for a, b in zip(found, expected, strict=True))


def main() -> None:
    on_cpu, parted = {name: list(frames_of(name)) for name in bundled_scenes()}, []
    compile_for(emulated_gpu=True)
    for name, expected in on_cpu.items():
        frame = next((k + 1 for k, own in enumerate(frames_of(name)) if not agree(own, expected[k])), None)
        parted += [f"`{name}` {frame}"] * bool(frame)
    agreeing = f"{len(on_cpu) - len(parted)} of {len(on_cpu)}"
    figure(f"bundled scenes on which both paths agree to 0.1% of a body's size for {COMPARED} frames", agreeing)
    figure("the frames at which the others part", ", ".join(parted))
    for name, target in TARGETS.items():
        scene = warpsim.load_scene("piglet", {"body.0.resolution": 51}) if name == LARGE else warpsim.load_scene(name)
        each, nodes = census(scene, FRAMES)
        verdict(f"{name}: graph nodes in a frame", each, most=target)
        iterations = (nodes["solver.quasi_newton.choose_shares"] + nodes["explicit.impulses.relax"]) / FRAMES
        wide = nodes["wide"] / FRAMES / each
        figure(f"{name}: its iterations, and nodes of {WIDE:,} threads or more", f"{iterations:.0f}, {wide:.0%}")


if __name__ == "__main__":
    run_benchmark(main)
