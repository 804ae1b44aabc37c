"""What 59 bones add to the step of a bar of 137,088 tetrahedra, at 10 iterations. Each is a fresh process."""

import json
import sys
import time

from measuring import in_fresh_process, machine, peak_megabytes, verdict

import warpsim
from warpsim.assets.primitives import tet_block

BONES, CELLS_EACH, ACROSS, CELL = 59, 4, (8, 12), 0.01
FRAMES = 10


def step_cost(with_bones: bool) -> dict:
    cells = (BONES * CELLS_EACH + 2, *ACROSS)
    _, height, depth = size = [CELL * count for count in cells]
    starts = [CELL * (2 + CELLS_EACH * index) for index in range(BONES)]
    bones = [
        warpsim.Bone(
            name=str(index), box=[[x, 2 * CELL, 3 * CELL], [x + 2 * CELL, height - 2 * CELL, depth - 3 * CELL]]
        )
        for index, x in enumerate(starts)
    ]
    joints = [
        warpsim.Joint(bones=(str(i), str(i + 1)), point=(starts[i] + 3 * CELL, height / 2, depth / 2))
        for i in range(BONES - 1)
    ]
    body = warpsim.Body(
        mesh=tet_block(size, cells),
        material=warpsim.Material(young=1e6),
        pin=[warpsim.Pin(box=[[-1, -1, -1], [0, 1, 1]])],
        **({"bone": bones, "joint": joints} if with_bones else {}),
    )
    world = warpsim.World(warpsim.Scene(body=[body]), device="cpu")
    world.step(2)
    start = time.perf_counter()
    world.step(FRAMES)
    seconds = (time.perf_counter() - start) / FRAMES
    return {"tets": world.bodies["body"].elements, "seconds": seconds, "peak": peak_megabytes()}


def main() -> int:
    print(machine())
    plain, boned = (in_fresh_process(__file__, flag) for flag in (0, 1))
    print(f"{plain['tets']:,} tets: {1e3 * plain['seconds']:.0f} ms a frame, {1e3 * boned['seconds']:.0f} with bones")
    met = [
        verdict("step with bones over step without", boned["seconds"] / plain["seconds"], 1.3, False),
        verdict("peak memory with bones", boned["peak"], 3072, False, " MB"),
    ]
    return int(not all(met))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(step_cost(sys.argv[2] == "1")))
    else:
        sys.exit(main())
