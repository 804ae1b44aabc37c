"""A square metre of cloth falls on a ball for a second. Its error is the RMS distance of its vertices, over their RMS
fall, from the same program's run at four times the steps; crossings are by ipctk. MuJoCo's cloth has the same mesh,
weight and stiffness, with `ipc` contact. Cusick's test lays a disc of 30 cm on one of 18 cm.
"""

import gc
import time
import tracemalloc

import ipctk
import numpy as np
from measuring import device_bytes, figure, in_fresh_process, one_thread, run_benchmark, verdict
from scipy.spatial import Delaunay

import warpsim
from warpsim.scene.cloth import FABRICS

FRAMES, HEIGHT, RADIUS = 60, 0.3, 0.25
FABRIC = warpsim.Fabric(density=0.2, stretch=500.0, shear=250.0, bend=2e-5)
PUBLISHED = {"denim": "70 to 90%", "twill": "68% for a cotton", "polyester": "20 to 40% for silk"}


def square(side: int) -> tuple[np.ndarray, np.ndarray]:
    places = np.argwhere(np.ones((side, side)))
    first = np.argwhere(np.ones((side - 1, side - 1))) @ [side, 1]
    triangles = np.add.outer(first, [[0, 1, side + 1], [0, side + 1, side]]).reshape(-1, 3)
    return np.insert(places / (side - 1) - 0.5, 1, HEIGHT, axis=1), triangles


def drape_scene(side: int, substeps: int | None = None) -> warpsim.Scene:
    sheet = warpsim.Body(
        name="sheet", mesh=warpsim.Asset.from_surface(*square(side)), fabric=FABRIC, resolution=side - 1
    )
    return warpsim.Scene(body=[sheet], collider=[warpsim.Sphere(radius=RADIUS)], solver={"substeps": substeps})


def timed(step, read, frames: int = FRAMES) -> tuple[float, np.ndarray]:
    seconds, path = 0.0, []
    for _ in range(frames):
        began = time.perf_counter()
        step()
        seconds += time.perf_counter() - began
        path.append(np.array(read()))
    return seconds, np.array(path)


def warpsim_drape(side: int, substeps: int | None = None, frames: int = FRAMES) -> tuple[float, np.ndarray]:
    world = one_thread(drape_scene(side, substeps))
    return timed(world.step, lambda: world.positions("sheet"), frames)


def mujoco_drape(side: int, substeps: int, frames: int = FRAMES) -> tuple[float, np.ndarray]:
    import mujoco

    points, triangles = (" ".join(map(str, own.ravel())) for own in square(side))
    thickness = np.sqrt(12.0 * FABRIC.bend / FABRIC.stretch[0])
    model = mujoco.MjModel.from_xml_string(f"""
        <mujoco>
          <option timestep="{1 / (60 * substeps)}" gravity="0 -9.81 0" integrator="discrete" solver="CG"/>
          <size memory="2G"/>
          <worldbody><geom type="sphere" size="{RADIUS}" friction="0.5"/>
            <flexcomp name="sheet" type="direct" dim="2" radius="0.001" mass="{FABRIC.density}" point="{points}"
                      element="{triangles}">
              <elasticity young="{FABRIC.stretch[0] / thickness}" poisson="0" thickness="{thickness}" damping="0.002"
                          elastic2d="both"/><contact friction="0.5" ipc="true"/>
            </flexcomp></worldbody>
        </mujoco>""")
    data = mujoco.MjData(model)

    def read() -> np.ndarray:
        mujoco.mj_kinematics(model, data)
        mujoco.mj_flex(model, data)
        return data.flexvert_xpos

    return timed(lambda: mujoco.mj_step(model, data, substeps), read, frames)


def judged(path: np.ndarray, reference: np.ndarray, side: int) -> str:
    rest, triangles = square(side)
    mesh = ipctk.CollisionMesh(rest, ipctk.edges(triangles), triangles)
    crossed = sum(ipctk.has_intersections(mesh, points) for points in path)
    error = np.linalg.norm(path - reference) / np.linalg.norm(reference - rest)
    return f"error {error:.1%}, {crossed} frames cross"


def cost(side: int) -> tuple[float, float]:
    warpsim_drape(21, frames=1)
    gc.collect()
    tracemalloc.start()
    world = one_thread(drape_scene(side))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return timed(world.step, lambda: 0, 20)[0], peak + device_bytes()


def drape_coefficient(fabric: str, rings: int = 25) -> float:
    angles = [np.linspace(0, 2 * np.pi, max(6 * k, 1), endpoint=False) + 0.7 * k for k in range(rings + 1)]
    places = np.concatenate([0.15 * k / rings * np.c_[np.cos(a), np.sin(a)] for k, a in enumerate(angles)])
    mesh = warpsim.Asset.from_surface(np.insert(places, 1, 0.0, axis=1), Delaunay(places).simplices)
    support = warpsim.Pin(sphere={"center": (0, 0, 0), "radius": 0.0901})
    world = one_thread(warpsim.Scene(body=[warpsim.Body(name="disc", mesh=mesh, fabric=fabric, pin=[support])]))
    for _ in range(40):
        world.step(3)
        world.set_state("disc", velocities=0.0 * mesh.points)
    x, _, z = world.positions("disc")[-6 * rings :].T
    shadow = 0.5 * abs(x @ np.roll(z, -1) - z @ np.roll(x, -1))
    return (shadow / np.pi - 0.09**2) / (0.15**2 - 0.09**2)


def main() -> None:
    for name in FABRICS:
        figure(f"Cusick's drape coefficient of `{name}`", f"{drape_coefficient(name):.0%}", PUBLISHED.get(name, ""))
    ours, path = warpsim_drape(50)
    figure("2,500 vertices, at the defaults", f"{ours:.1f} s, {judged(path, warpsim_drape(50, 16)[1], 50)}")
    theirs, path = mujoco_drape(50, 4)
    figure("MuJoCo, with the same steps", f"{theirs:.1f} s, {judged(path, mujoco_drape(50, 16)[1], 50)}")
    verdict("MuJoCo's time over warpsim's", theirs / ours, "×", least=3)
    small, large = in_fresh_process(cost, 25), in_fresh_process(cost, 79)
    verdict("time of 6,241 vertices over 625, for 20 frames", large[0] / small[0], "×", most=20)
    verdict("memory of the same", large[1] / small[1], "×", most=12)


if __name__ == "__main__":
    run_benchmark(main)
