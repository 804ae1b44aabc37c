"""A coarse piglet of particles exported to `.usdc` for two lengths, and the `oak` set up twice with one cache.
Each is a fresh process. Then the measures of `--report`, timed in turn with the frames that they are of.
"""

import tempfile
import time
from pathlib import Path

from measuring import DEVICE, figure, in_fresh_process, peak_megabytes, run_benchmark, verdict

import warpsim
from warpsim.output.report import frame_entry


def export(frames: int) -> dict:
    body = warpsim.Body(mesh="builtin:coarse_piglet", method="particles", angular_velocity=(1, 2, 3))
    with tempfile.TemporaryDirectory() as folder:
        warpsim.run(warpsim.Scene(body=[body], gravity=(0, 0, 0), frames=frames), Path(folder, "a.usdc"), device=DEVICE)
        written = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()) / 2**20
    return {"peak": peak_megabytes(), "written": written}


def set_up() -> dict:
    return warpsim.run(warpsim.load_scene("oak", {"frames": 0}), device=DEVICE)["seconds"]


def report_share(name: str, frames: int) -> float:
    world, stepping, measuring = warpsim.World(warpsim.load_scene(name), device=DEVICE, threads=1), 0.0, 0.0
    frame_entry(world)  # compiles
    for _ in range(frames):
        start = time.perf_counter()
        world.step()
        stepped = time.perf_counter()
        frame_entry(world)
        stepping, measuring = stepping + stepped - start, measuring + time.perf_counter() - stepped
    return measuring / stepping


def main() -> None:
    in_fresh_process(export, 1)  # compiles
    runs = {frames: in_fresh_process(export, frames) for frames in (1000, 10_000)}
    for frames, run in runs.items():
        figure(f"{frames:,} frames", f"{run['written']:,.0f} MB written, peak memory {run['peak']:.0f} MB")
    verdict("the longer's peak over the shorter's", runs[10_000]["peak"] / runs[1000]["peak"], "×", most=1.2)
    in_fresh_process(set_up)
    with tempfile.TemporaryDirectory() as cache:
        first, second = (in_fresh_process(set_up, environment={"WARPSIM_CACHE": cache})["setup"] for _ in range(2))
    figure("the oak's set-up", f"{first:.1f} s, then {second:.1f} s")
    verdict("a report's time over the simulation's: cantilever", report_share("cantilever", 60), "×", most=0.2)
    for name in ("piglet", "flag", "pup", "crowd"):
        figure(f"the same: {name}", f"{report_share(name, 20):.2g}×")


if __name__ == "__main__":
    run_benchmark(main)
