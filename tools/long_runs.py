"""A coarse piglet of particles exported to `.usdc` for two lengths, and the `oak` set up twice with one cache.
Each is a fresh process.
"""

import tempfile
from pathlib import Path

from measuring import DEVICE, figure, in_fresh_process, peak_megabytes, run_benchmark, verdict

import warpsim


def export(frames: int) -> dict:
    body = warpsim.Body(mesh="builtin:coarse_piglet", method="particles", angular_velocity=(1, 2, 3))
    with tempfile.TemporaryDirectory() as folder:
        warpsim.run(warpsim.Scene(body=[body], gravity=(0, 0, 0), frames=frames), Path(folder, "a.usdc"), device=DEVICE)
        written = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()) / 2**20
    return {"peak": peak_megabytes(), "written": written}


def set_up() -> dict:
    return warpsim.run(warpsim.load_scene("oak", {"frames": 0}), device=DEVICE)["seconds"]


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


if __name__ == "__main__":
    run_benchmark(main)
