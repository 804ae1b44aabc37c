"""A clamped `projective` beam at three sizes, and the seconds from starting Python to a bundled scene's first frame.
Each is a fresh process. Arguments name other scenes or meshes to start.
"""

import sys
import tempfile
import time
from pathlib import Path

from measuring import (
    figure,
    frame_seconds,
    in_fresh_process,
    one_thread,
    peak_megabytes,
    resident_megabytes,
    run_benchmark,
    verdict,
)

SIZES = (38, 7, 6), (80, 14, 15), (174, 31, 31)  # cells of six tetrahedra: 9,576, 100,800 and 1,003,284
FRAMES = 6


def beam_cost(cells: tuple[int, ...]) -> dict:
    import warpsim
    from warpsim.assets.primitives import tet_block

    def beam(cells: tuple[int, ...]) -> warpsim.World:
        pin = warpsim.Pin(box=[[-1, -1, -1], [0, 1, 1]])
        body = warpsim.Body(mesh=tet_block((1, 0.2, 0.2), cells), material=warpsim.Material(young=5e6), pin=[pin])
        return one_thread(warpsim.Scene(body=[body]))

    beam((1, 1, 1)).step()
    baseline = resident_megabytes()
    world = beam(cells)
    seconds = frame_seconds(world, FRAMES, repeats=1 if cells[0] > 100 else 5)
    peak = peak_megabytes()
    return {"tets": world.bodies["body"].elements, "seconds": seconds, "peak": peak, "own": peak - baseline}


def first_frame(source: str) -> dict:
    start = time.perf_counter()
    import warpsim

    imported = time.perf_counter()
    one_thread(warpsim.load_scene(source)).step()
    return {"imports": imported - start, "total": time.perf_counter() - start}


def main() -> None:
    runs = [in_fresh_process(beam_cost, cells) for cells in SIZES]
    for run in runs:
        figure(
            f"{run['tets']:,} tetrahedra", f"{1e3 * run['seconds']:,.0f} ms a frame, {run['own']:,.0f} MB of its own"
        )
    for name, small, large, most, peak in (("second", *runs[:2], 20, 2048), ("third", *runs[1:], 15, 8192)):
        verdict(f"the {name}'s time over the one before's", large["seconds"] / small["seconds"], "×", most=most)
        verdict("the same of memory", large["own"] / small["own"], "×", most=15)
        verdict("its peak memory", large["peak"], " MB", most=peak)
    for source in sys.argv[1:] or ["piglet"]:
        with tempfile.TemporaryDirectory() as folder:
            caches = {name: str(Path(folder, name)) for name in ("WARP_CACHE_PATH", "WARPSIM_CACHE")}
            cold, *warm = (in_fresh_process(first_frame, source, environment=caches) for _ in range(4))
        best, name = min(warm, key=lambda run: run["total"]), Path(source).name
        verdict(f"`{name}`, first run ever", cold["total"], " s", most=30)
        verdict(f"`{name}`, later runs, of which imports take {best['imports']:.1f} s", best["total"], " s", most=3)


if __name__ == "__main__":
    run_benchmark(main)
