"""What 59 jointed bones add to the step of a clamped bar."""

from measuring import figure, frame_seconds, in_fresh_process, one_thread, peak_megabytes, run_benchmark, verdict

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
    world = one_thread(warpsim.Scene(body=[body]))
    world.step(2)
    return {"tets": world.bodies["body"].elements, "seconds": frame_seconds(world, FRAMES), "peak": peak_megabytes()}


def main() -> None:
    plain, boned = (in_fresh_process(step_cost, with_bones) for with_bones in (False, True))
    figure(f"{plain['tets']:,} tetrahedra", f"{1e3 * plain['seconds']:.0f} ms a frame")
    verdict("with bones, over without", boned["seconds"] / plain["seconds"], "×", most=1.3)
    verdict("peak memory with bones", boned["peak"], " MB", most=3072)


if __name__ == "__main__":
    run_benchmark(main)
