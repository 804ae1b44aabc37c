"""How step time and memory grow with the tetrahedra, and how long the first frame takes. Each is a fresh process."""

import json
import sys
import tempfile
import time

from measuring import in_fresh_process, machine, peak_megabytes, resident_megabytes, verdict

SMALL, LARGE = (38, 7, 6), (80, 14, 15)  # cells of six tetrahedra: 9,576 and 100,800
FRAMES = 20


def beam_cost(cells: tuple[int, ...]) -> dict:
    import warpsim
    from warpsim.assets.primitives import tet_block

    def beam(cells: tuple[int, ...]) -> warpsim.World:
        pin = warpsim.Pin(box=[[-1, -1, -1], [0, 1, 1]])
        body = warpsim.Body(mesh=tet_block((1, 0.2, 0.2), cells), material=warpsim.Material(young=5e6), pin=[pin])
        return warpsim.World(warpsim.Scene(body=[body]), device="cpu")

    beam((1, 1, 1)).step()
    baseline = resident_megabytes()
    world = beam(cells)
    start = time.perf_counter()
    world.step(FRAMES)
    seconds = (time.perf_counter() - start) / FRAMES
    peak = peak_megabytes()
    return {"tets": world.bodies["body"].elements, "seconds": seconds, "peak": peak, "own": peak - baseline}


def first_frame(source: str) -> dict:
    start = time.perf_counter()
    import warpsim

    imported = time.perf_counter()
    warpsim.World(warpsim.load_scene(source), device="cpu").step()
    return {"imports": imported - start, "total": time.perf_counter() - start}


def main(sources: list[str]) -> int:
    print(machine())
    met = []
    for source in sources or ["cantilever"]:
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (in_fresh_process(__file__, source, environment={"WARP_CACHE_PATH": cache}) for _ in range(4))
        best = min(warm, key=lambda run: run["total"])
        met.append(verdict(f"{source}: first frame, empty kernel cache", cold["total"], 30, False, " s"))
        met.append(
            verdict(
                f"{source}: first frame, warm cache ({best['imports']:.1f} s of imports)", best["total"], 3, False, " s"
            )
        )
    small, large = (in_fresh_process(__file__, *cells) for cells in (SMALL, LARGE))
    for run in (small, large):
        print(
            f"{run['tets']:7,} tets: {1e3 * run['seconds']:4.0f} ms a frame, {run['own']:4.0f} MB over an empty process"
        )
    met.append(verdict("ratio of step times", large["seconds"] / small["seconds"], 20, False))
    met.append(verdict("ratio of memory", large["own"] / small["own"], 15, False))
    met.append(verdict("peak memory of the larger", large["peak"], 2048, False, " MB"))
    return int(not all(met))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(first_frame(sys.argv[2]) if len(sys.argv) == 3 else beam_cost(tuple(map(int, sys.argv[2:])))))
    else:
        sys.exit(main(sys.argv[1:]))
