"""Time to an accurate answer on the cantilever, against MuJoCo and Newton where they are installed.

The error is RMS(tip drop - reference) / RMS(reference) over one second at 60 fps. Each solver's time is its stepping
time at the cheapest of its settings whose error is at most 5%. The reference is computed here by an explicit float64
St. Venant-Kirchhoff simulation at 12 kHz, or read from a CSV of time and tip drop.
"""

import argparse
import importlib.util
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import warp as wp
from kernel_times import kernel_seconds, stage_shares
from measuring import machine, verdict
from scipy import sparse

import warpsim
from warpsim.fem.operators import lumped, shape_gradients
from warpsim.geometry.volume import tet_volumes
from warpsim.scenes import builtin_asset

FPS, TOLERANCE = 60, 0.05
YOUNG, POISSON, DENSITY, GRAVITY = 5e6, 0.3, 1000.0, 9.81
MU, LAMBDA = YOUNG / (2 * (1 + POISSON)), YOUNG * POISSON / ((1 + POISSON) * (1 - 2 * POISSON))
BEAM = builtin_asset("beam")
POINTS, TETS = BEAM.points, BEAM.tets
VOLUMES = tet_volumes(POINTS, TETS)
MASSES = lumped(len(POINTS), TETS, np.repeat(DENSITY * VOLUMES / 4, 4))
CLAMPED, TIP = POINTS[:, 0] < 1e-6, POINTS[:, 0] > 1 - 1e-6

Simulation = tuple[Callable[[], None], Callable[[], np.ndarray]]  # step one frame; read the points


def explicit_reference(substeps: int = 200) -> np.ndarray:
    rows = np.repeat(np.arange(3 * len(TETS)), 4)
    columns = np.repeat(TETS, 3, axis=0).ravel()
    derivative = sparse.csr_array((shape_gradients(POINTS, TETS).mT.ravel(), (rows, columns)))
    x, dt, drops = POINTS.copy(), 1 / (FPS * substeps), []
    velocity, kick = np.zeros_like(x), 0.5
    for _ in range(FPS):
        for _ in range(substeps):
            f = (derivative @ x).reshape(-1, 3, 3).transpose(2, 1, 0).copy()
            strain = 0.5 * (np.einsum("kit,kjt->ijt", f, f) - np.eye(3)[:, :, None])
            stress = VOLUMES * (2 * MU * np.einsum("ikt,kjt->ijt", f, strain) + LAMBDA * np.trace(strain) * f)
            acceleration = [0, -GRAVITY, 0] - derivative.T @ stress.transpose(2, 1, 0).reshape(-1, 3) / MASSES[:, None]
            velocity += kick * dt * acceleration * ~CLAMPED[:, None]
            x, kick = x + dt * velocity, 1.0
        drops.append((x - POINTS)[TIP, 1].mean())
    return np.array(drops)


def warpsim_scene(substeps: int, iterations: int) -> warpsim.Scene:
    return warpsim.load_scene("cantilever", {"solver.substeps": substeps, "solver.iterations": iterations})


def warpsim_beam(substeps: int, iterations: int) -> Simulation:
    world = warpsim.World(warpsim_scene(substeps, iterations), device=str(wp.get_device()))
    return world.step, lambda: world.positions("beam")


def mujoco_beam(integrator: str, substeps: int) -> Simulation:
    import mujoco

    def words(values: np.ndarray) -> str:
        return " ".join(map(str, values.ravel()))

    model = mujoco.MjModel.from_xml_string(f"""
        <mujoco>
          <option timestep="{1 / (FPS * substeps)}" gravity="0 {-GRAVITY} 0" integrator="{integrator}"
                  solver="{"Newton" if integrator == "Euler" else "CG"}"><flag contact="disable"/></option>
          <size memory="500M"/>
          <worldbody><flexcomp name="beam" type="direct" dim="3" radius="0.001" mass="{MASSES.sum()}"
                               point="{words(POINTS)}" element="{words(TETS)}">
            <elasticity young="{YOUNG}" poisson="{POISSON}" damping="0"/>
            <contact contype="0" conaffinity="0" selfcollide="none"/>
            <pin id="{words(np.flatnonzero(CLAMPED))}"/>
          </flexcomp></worldbody>
        </mujoco>""")
    model.body_mass[model.flex_vertbodyid[~CLAMPED]] = MASSES[~CLAMPED]
    data = mujoco.MjData(model)
    mujoco.mj_setConst(model, data)
    mujoco.set_mju_user_warning(lambda message: None)

    def points() -> np.ndarray:
        mujoco.mj_kinematics(model, data)
        mujoco.mj_flex(model, data)
        return data.flexvert_xpos * (np.nan if data.warning.number.any() else 1.0)

    return lambda: mujoco.mj_step(model, data, substeps), points


def newton_beam(substeps: int, iterations: int) -> Simulation:
    import newton

    builder = newton.ModelBuilder(up_axis="Y")
    builder.add_soft_mesh(
        pos=wp.vec3(), rot=wp.quat_identity(), scale=1.0, vel=wp.vec3(), vertices=POINTS.tolist(),
        indices=TETS.ravel().tolist(), density=DENSITY, k_mu=MU, k_lambda=LAMBDA, k_damp=0.0,
    )  # fmt: skip
    for index in np.flatnonzero(CLAMPED):
        builder.particle_mass[index] = 0.0
    builder.color()
    model = builder.finalize()
    solver = newton.solvers.SolverVBD(model, iterations=iterations)
    states, control = [model.state(), model.state()], model.control()

    def two_substeps() -> None:
        for now, after in (states, states[::-1]):
            solver.step(now, after, control, None, 1 / (FPS * substeps))

    with wp.ScopedCapture(force_module_load=False) as capture:
        two_substeps()

    def step() -> None:
        for _ in range(substeps // 2):
            wp.capture_launch(capture.graph)

    return step, lambda: states[0].particle_q.numpy()


# Each list holds the cheapest accurate setting that a wider search found, and cheaper neighbours that fail.
SOLVERS = {
    "warpsim": (warpsim_beam, "substeps, iterations", [(1, 10), (2, 2), (2, 3), (3, 3), (2, 10)], None),
    "mujoco": (mujoco_beam, "integrator, substeps", [("Euler", 60), ("Euler", 66), ("discrete", 16)], 5.0),
    "newton": (newton_beam, "substeps, iterations", [(100, 2), (100, 3)], 60.0),
}


def measure(simulation: Simulation, reference: np.ndarray) -> tuple[float, float]:
    step, points = simulation
    seconds, drops = 0.0, []
    for _ in reference:
        start = time.perf_counter()
        step()
        wp.synchronize()
        seconds += time.perf_counter() - start
        drops.append((points() - POINTS)[TIP, 1].mean())
    return seconds, float(np.linalg.norm(drops - reference) / np.linalg.norm(reference))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, help="a CSV with a header, then time and tip drop for frames 1 to 60")
    parser.add_argument("--only", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--device", default="cpu", help="for warpsim and Newton")
    arguments = parser.parse_args()
    wp.set_device(warpsim.device.find_device(arguments.device))
    print(machine(arguments.device))
    given = arguments.reference
    reference = np.loadtxt(given, delimiter=",", skiprows=1)[-FPS:, 1] if given else explicit_reference()

    best = {}
    for name in dict.fromkeys(["warpsim", *arguments.only]):
        build, meaning, settings, _ = SOLVERS[name]
        if importlib.util.find_spec(name) is None:
            print(f"{name} is not installed; the [peers] extra has it")
            continue
        for setting in settings:
            seconds, error = measure(build(*setting), reference)
            if error <= TOLERANCE and seconds < 10:  # a short time is noisy: take the best of three
                seconds = min(seconds, *(measure(build(*setting), reference)[0] for _ in range(2)))
            print(f"{name:8} {meaning} = {setting!s:18} error {error:7.1%}  {seconds:6.2f} s", flush=True)
            if error <= TOLERANCE:
                best[name] = min(best.get(name, (np.inf,)), (seconds, setting))
    if "warpsim" not in best:
        return 1
    seconds, setting = best.pop("warpsim")
    shares = stage_shares(kernel_seconds(warpsim_scene(*setting), arguments.device))
    print("warpsim's step:", ", ".join(f"{stage} {share:.0%}" for stage, share in shares.items()))
    met = [
        verdict(f"{name}'s time over warpsim's", peer / seconds, SOLVERS[name][3], True)
        for name, (peer, _) in best.items()
    ]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
