"""Soft blocks fall into a pit for 1.5 s, here and in MuJoCo, and each is timed in one run. The error is the deepest
penetration at the end, as a share of a block's side. The litter is the same blocks in a thin layer, for 0.5 s. The
bundled `pile` is timed beside the first release, which git provides, and again once it sleeps.
"""

import importlib.util
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from measuring import (
    DEVICE,
    device_bytes,
    figure,
    frame_seconds,
    in_fresh_process,
    one_thread,
    released_package,
    run_benchmark,
    verdict,
)
from scipy.spatial import ConvexHull

import warpsim
from warpsim.scene.placement import place_bodies

FRAMES, SIDE = 90, 0.15
YOUNG, POISSON, DENSITY = 2e5, 0.3, 1000.0
CUBE = warpsim.scenes.builtin_asset("cube")
# From the cheapest on. `discrete` is MuJoCo's integrator with implicit elasticity.
MUJOCO_SETTINGS = [("discrete", 1), ("discrete", 2), ("discrete", 4), ("Euler", 8), ("Euler", 12), ("Euler", 16)]
ACCURATE = 0.05


def pile(count: int, height: float = 2.0) -> warpsim.Scene:
    """As deep for any count. The blocks start in a layer of this height."""
    half = 0.3 * np.sqrt(max(count / 20, 1) * 2.0 / height)
    reach = half - 0.87 * SIDE
    body = warpsim.Body(
        mesh="builtin:cube",
        scale=SIDE,
        count=count,
        scatter=warpsim.Scatter(box=[[-reach, 0.15, -reach], [reach, 0.15 + height, reach]]),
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
    one_thread(pile(2)).step()
    tracemalloc.start()
    _world = one_thread(pile(count))
    return (tracemalloc.get_traced_memory()[1] + device_bytes()) / 2**20


def warpsim_pile(scene: warpsim.Scene) -> dict:
    world = one_thread(scene)
    seconds = FRAMES * frame_seconds(world, repeats=1)
    return {"seconds": seconds, "depth": penetration(scene, [world.positions(name) for name in world.bodies])}


def released_seconds() -> float:
    """Of a frame of `pile`."""
    return frame_seconds(warpsim.World(warpsim.load_scene("pile"), device=DEVICE), repeats=1)


def toys() -> None:
    with tempfile.TemporaryDirectory() as folder:
        released = in_fresh_process(released_seconds, environment=released_package(Path(folder)))
    figure("a frame of `pile` in the first release", f"{1e3 * released:.0f} ms")
    for contact in ("coarse", "exact"):
        world = one_thread(warpsim.load_scene("pile", {"solver.contact": contact}))
        seconds, depth = frame_seconds(world, repeats=1), world.measure().penetration
        figure(f"with {contact} contact", f"{1e3 * seconds:.0f} ms, overlap {1e3 * depth:.1f} mm at the end")
    verdict("exact over the first release", seconds / released, "×", most=1)
    world.step(300)
    verdict("the same 5 s later, asleep", frame_seconds(world, 60, repeats=1) / released, "×", most=0.1)


def litters() -> None:
    few, many = (frame_seconds(one_thread(pile(count, 0.3)), 30, repeats=1) for count in (200, 2000))
    figure("a frame of a litter of 200", f"{1e3 * few:.0f} ms")
    verdict("time of 2,000 over 200", many / few, "×", most=12)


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
    toys()
    litters()
    by_proxies = pile(20).model_copy(update={"solver": warpsim.Solver(contact="coarse")})
    small, large, coarse = map(warpsim_pile, (pile(20), pile(200), by_proxies))
    for count, run in ((20, small), (200, large)):
        run["memory"] = in_fresh_process(megabytes, count)
        figure(f"{count} blocks", f"{run['seconds']:.1f} s, {run['memory']:.0f} MB, error {run['depth']:.1%}")
    verdict("time of 200 over 20", large["seconds"] / small["seconds"], "×", most=12)
    verdict("memory of 200 over 20", large["memory"] / small["memory"], "×", most=12)
    if not importlib.util.find_spec("mujoco"):
        print("mujoco is not installed; the [peers] extra has it")
        return
    best = np.inf
    figure("20 blocks, coarse contact", f"{coarse['seconds']:.1f} s, error {coarse['depth']:.1%}")
    for integrator, substeps in MUJOCO_SETTINGS:
        seconds, depth = mujoco_pile(pile(20), integrator, substeps)
        outcome = "unstable" if np.isnan(depth) else f"{seconds:.1f} s, error {depth:.1%}"
        figure(f"MuJoCo, {integrator}, substeps {substeps}", outcome)
        best = min(best, seconds) if depth < ACCURATE else best
    verdict("MuJoCo's quickest time within 5% over warpsim's at its defaults", best / small["seconds"], "×", least=1)


if __name__ == "__main__":
    run_benchmark(main)
