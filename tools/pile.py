"""Soft blocks fall into a pit for 1.5 s, here and in MuJoCo. The error is the deepest penetration at the end, as a
share of a block's side.
"""

import gc
import importlib.util
import time
import tracemalloc

import numpy as np
import warp as wp
from kernel_times import kernel_seconds, stage_shares
from measuring import DEVICE, compared_seconds, figure, in_fresh_process, run_benchmark, verdict
from scipy.spatial import ConvexHull

import warpsim
from warpsim.scene.placement import place_bodies

FRAMES, SIDE = 90, 0.15
YOUNG, POISSON, DENSITY = 2e5, 0.3, 1000.0
CUBE = warpsim.scenes.builtin_asset("cube")
# From the cheapest on. `discrete` is MuJoCo's integrator with implicit elasticity.
MUJOCO_SETTINGS = [("discrete", 1), ("discrete", 2), ("discrete", 4), ("Euler", 8), ("Euler", 12), ("Euler", 16)]
CHEAP = warpsim.Solver(substeps=1, iterations=3)


def pile(count: int) -> warpsim.Scene:
    """As deep for any count."""
    half = 0.3 * np.sqrt(max(count / 20, 1))
    reach = half - 0.87 * SIDE
    body = warpsim.Body(
        mesh="builtin:cube",
        scale=SIDE,
        count=count,
        scatter=warpsim.Scatter(box=[[-reach, 0.15, -reach], [reach, 0.15 + 2.0, reach]]),
        material=warpsim.Material(young=YOUNG, poisson=POISSON, density=DENSITY),
    )
    walls = [
        warpsim.Plane(point=-half * normal, normal=normal)
        for normal in np.array([[1, 0, 0], [-1, 0, 0], [0, 0, 1], [0, 0, -1]])
    ]
    return warpsim.Scene(body=[body], collider=[warpsim.Plane(), *walls], frames=FRAMES)


def penetration(scene: warpsim.Scene, bodies: list[np.ndarray]) -> float:
    """The deepest vertex in a wall or in another block's surface, as a share of a side: one ruler for both solvers."""
    points, owner = np.concatenate(bodies), np.repeat(np.arange(len(bodies)), len(bodies[0]))
    deepest = max(((np.array(plane.point) - points) @ plane.normal).max() for plane in scene.collider)
    for index, body in enumerate(bodies):
        hull = ConvexHull(body).equations
        for point in points[(owner != index) & ((points @ hull[:, :3].T + hull[:, 3]).max(axis=1) < 0)]:
            a, b, c = (body[CUBE.triangles] - point).transpose(1, 0, 2)
            la, lb, lc = (np.linalg.norm(v, axis=1) for v in (a, b, c))
            below = la * lb * lc + (a * b).sum(1) * lc + (b * c).sum(1) * la + (c * a).sum(1) * lb
            if abs(np.arctan2((a * np.cross(b, c)).sum(1), below).sum()) > np.pi:  # the winding number
                deepest = max(deepest, distance_to_triangles(a, b, c))
    return max(float(deepest), 0.0) / SIDE


def distance_to_triangles(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> float:
    """From the origin."""
    normal = np.cross(b - a, c - a)
    over = np.all([(np.cross(u, v) * normal).sum(1) >= 0 for u, v in ((a, b), (b, c), (c, a))], axis=0)
    found = [(np.abs((a * normal).sum(1)) / np.linalg.norm(normal, axis=1))[over]]
    for u, v in ((a, b), (b, c), (c, a)):
        along = (-(u * (v - u)).sum(1) / np.square(v - u).sum(1)).clip(0, 1)
        found.append(np.linalg.norm(u + along[:, None] * (v - u), axis=1))
    return np.concatenate(found).min()


def megabytes(count: int) -> float:
    """The host's peak, and Warp's arrays."""
    warpsim.World(pile(2), device=DEVICE).step()
    tracemalloc.start()
    _world = warpsim.World(pile(count), device=DEVICE)
    arrays = {own.ptr: own.capacity for own in gc.get_objects() if isinstance(own, wp.array) and own.deleter}
    return (tracemalloc.get_traced_memory()[1] + sum(arrays.values())) / 2**20


def warpsim_piles(*scenes: warpsim.Scene) -> list[dict]:
    worlds = [warpsim.World(scene, device=DEVICE) for scene in scenes]
    return [
        {"seconds": FRAMES * seconds, "depth": penetration(world.scene, [world.positions(n) for n in world.bodies])}
        for world, seconds in zip(worlds, compared_seconds(worlds), strict=True)
    ]


def mujoco_pile(scene: warpsim.Scene, integrator: str, substeps: int) -> tuple[float, float]:
    """Seconds, and the last penetration, or NaN if it blew up."""
    import mujoco

    def words(values) -> str:
        return " ".join(map(str, np.ravel(values)))

    bodies = place_bodies(scene)
    planes = (
        f'<geom type="plane" size="9 9 1" pos="{words(p.point)}" zaxis="{words(p.normal)}"/>' for p in scene.collider
    )
    blocks = (
        f"""<flexcomp name="{body.name}" type="direct" dim="3" radius="0.001" mass="{DENSITY * SIDE**3}"
                      point="{words(body.points)}" element="{words(CUBE.tets)}">
              <elasticity young="{YOUNG}" poisson="{POISSON}" damping="{4e-4 if integrator == "discrete" else 5e-5}"/>
              <contact selfcollide="none" friction="0.5" solref="0.01 1"/></flexcomp>"""
        for body in bodies
    )
    mujoco.set_mju_user_warning(lambda message: None)
    model = mujoco.MjModel.from_xml_string(f"""
        <mujoco>
          <option timestep="{1 / (scene.fps * substeps)}" gravity="{words(scene.gravity)}" integrator="{integrator}"
                  solver="CG" tolerance="1e-6"/>
          <size memory="2G"/><default><geom friction="0.5"/></default>
          <worldbody>{"".join(planes)}{"".join(blocks)}</worldbody>
        </mujoco>""")
    data, start = mujoco.MjData(model), time.perf_counter()
    for _ in range(FRAMES):
        mujoco.mj_step(model, data, substeps)
        if data.warning.number.any() or np.abs(data.qvel).max() > 50:
            return time.perf_counter() - start, np.nan
    seconds = time.perf_counter() - start
    return seconds, penetration(scene, list(data.flexvert_xpos.reshape(len(bodies), -1, 3)))


def main() -> None:
    small, large, cheap = warpsim_piles(pile(20), pile(200), pile(20).model_copy(update={"solver": CHEAP}))
    for count, run in ((20, small), (200, large)):
        run["memory"] = in_fresh_process(megabytes, count)
        figure(f"{count} blocks", f"{run['seconds']:.1f} s, {run['memory']:.0f} MB, error {run['depth']:.1%}")
    verdict("time of 200 over 20", large["seconds"] / small["seconds"], "×", most=12)
    verdict("memory of 200 over 20", large["memory"] / small["memory"], "×", most=12)
    for name, scene in (("20 blocks", pile(20)), ("`pile`", warpsim.load_scene("pile"))):
        share = stage_shares(kernel_seconds(scene, DEVICE))["contact"]
        verdict(f"contact's share of the step, {name}", 100 * share, "%", most=50)
    if not importlib.util.find_spec("mujoco"):
        print("mujoco is not installed; the [peers] extra has it")
        return
    best = np.inf
    figure("20 blocks, 1 substep of 3 iterations", f"{cheap['seconds']:.1f} s, error {cheap['depth']:.1%}")
    for integrator, substeps in MUJOCO_SETTINGS:
        seconds, depth = mujoco_pile(pile(20), integrator, substeps)
        outcome = "unstable" if np.isnan(depth) else f"{seconds:.1f} s, error {depth:.1%}"
        figure(f"MuJoCo, {integrator}, substeps {substeps}", outcome)
        best = best if np.isnan(depth) else min(best, seconds)
    verdict("MuJoCo's cheapest stable time over that of 1 substep", best / cheap["seconds"], "×", least=5)
    figure("the same over that of the defaults", f"{best / small['seconds']:.2g}×")


if __name__ == "__main__":
    run_benchmark(main)
