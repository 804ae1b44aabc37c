"""Stepping alone, on one thread and on the machine's cores, through each scene's first impacts. The first release
is taken from git and run in the same minute; it stops after ten iterations and collides by coarse proxies.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import compared_seconds, figure, in_fresh_process, released_package, run_benchmark, verdict

import warpsim

FRAMES = {"pile": 90, "crowd": 40, "octopus": 120, "piglet": 120}
OVER_RELEASE = {"pile": 2.5, "crowd": 2.1, "octopus": 2.0, "piglet": 2.0}


def seconds_alone(name: str) -> float:
    return compared_seconds([warpsim.World(warpsim.load_scene(name), device="cpu")], FRAMES[name], False, 2)[0]


def among_others(worlds: list[warpsim.World]) -> list[float]:
    """Whole times, since the quickest frames would be those that met no other process."""
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(worlds[1].threads)]
    seconds = [0.0] * len(worlds)
    try:
        for world in worlds:
            world.reset()
        for _ in range(8):
            for index, world in enumerate(worlds):
                began = time.perf_counter()
                world.step(15)
                seconds[index] += time.perf_counter() - began
    finally:
        for process in busy:
            process.kill()
            process.wait()
    return seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        release = released_package(Path(folder))
        for name, frames in FRAMES.items():
            worlds = [warpsim.World(warpsim.load_scene(name), device="cpu", threads=own) for own in (1, None)]
            one, all_cores = compared_seconds(worlds, frames, False, 2)
            released = in_fresh_process(seconds_alone, name, environment=release)
            times = ", ".join(f"{1e3 * own:.0f}" for own in (one, all_cores, released))
            figure(f"{name}: a frame on one thread, on {worlds[1].threads}, and in the first release", f"{times} ms")
            if name != "piglet":  # too small to share out
                verdict(f"{name}: one thread's time over all threads'", one / all_cores, "×", least=1.4)
            verdict(f"{name}: the first release's over that", released / all_cores, "×", least=OVER_RELEASE[name])
    alone, shared = among_others(worlds)
    verdict(f"{name}, with every core busy elsewhere: all threads' time over one's", shared / alone, "×", most=1.2)


if __name__ == "__main__":
    run_benchmark(main)
