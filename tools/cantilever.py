"""A clamped beam swings for a second, at two sizes of mesh. The error is the RMS of the tip's distance from a
reference over the RMS of its drop. The reference is an explicit float64 St Venant-Kirchhoff run at 12 kHz on the same
mesh. A ratio is of stepping times: warpsim's at its defaults, and a peer's at its cheapest setting within 5%.
"""

import argparse
import importlib.util
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import warp as wp
from kernel_times import kernel_seconds, stage_shares
from measuring import DEVICE, figure, one_thread, run_benchmark, series, verdict
from scipy import sparse

import warpsim
from warpsim.assets.primitives import tet_block
from warpsim.fem.operators import lumped, shape_gradients
from warpsim.geometry.volume import tet_volumes
from warpsim.runtime.device import repeatable
from warpsim.scene.overrides import parse_assignment
from warpsim.scenes import builtin_asset

FPS, TOLERANCE, LONG = 60, 0.05, 3
YOUNG, POISSON, DENSITY, GRAVITY = 5e6, 0.3, 1000.0, 9.81
MU, LAMBDA = YOUNG / (2 * (1 + POISSON)), YOUNG * POISSON / ((1 + POISSON) * (1 - 2 * POISSON))
DEFAULTS = "defaults"

Simulation = tuple[Callable[[], None], Callable[[], np.ndarray]]  # step one frame; read the points


class Beam:
    def __init__(self, mesh: warpsim.Asset) -> None:
        self.mesh, self.points, self.tets = mesh, mesh.points, mesh.tets
        self.volumes = tet_volumes(self.points, self.tets)
        self.masses = lumped(len(self.points), self.tets, np.repeat(DENSITY * self.volumes / 4, 4))
        self.clamped = self.points[:, 0] < 1e-6

    def drop(self, points: np.ndarray) -> float:
        return (points - self.points)[self.points[:, 0] > 1 - 1e-6, 1].mean()


def explicit_reference(beam: Beam, seconds: int, substeps: int = 200) -> np.ndarray:
    rows = np.repeat(np.arange(3 * len(beam.tets)), 4)
    columns = np.repeat(beam.tets, 3, axis=0).ravel()
    derivative = sparse.csr_array((shape_gradients(beam.points, beam.tets).mT.ravel(), (rows, columns)))
    x, dt, drops = beam.points.copy(), 1 / (FPS * substeps), []
    velocity, kick = np.zeros_like(x), 0.5
    for _ in range(seconds * FPS):
        for _ in range(substeps):
            f = (derivative @ x).reshape(-1, 3, 3).transpose(2, 1, 0).copy()
            strain = 0.5 * (np.einsum("kit,kjt->ijt", f, f) - np.eye(3)[:, :, None])
            stress = beam.volumes * (2 * MU * np.einsum("ikt,kjt->ijt", f, strain) + LAMBDA * np.trace(strain) * f)
            force = -derivative.T @ stress.transpose(2, 1, 0).reshape(-1, 3)
            velocity += kick * dt * (force / beam.masses[:, None] + [0, -GRAVITY, 0]) * ~beam.clamped[:, None]
            x, kick = x + dt * velocity, 1.0
        drops.append(beam.drop(x))
    return np.array(drops)


def warpsim_scene(beam: Beam, keys: str) -> warpsim.Scene:
    changes = [] if keys == DEFAULTS else [parse_assignment(f"solver.{own}") for own in keys.split(", ")]
    scene = warpsim.load_scene("cantilever", dict(changes))
    return scene.model_copy(update={"body": (scene.body[0].model_copy(update={"mesh": beam.mesh, "name": "beam"}),)})


def warpsim_beam(beam: Beam, keys: str) -> Simulation:
    world = one_thread(warpsim_scene(beam, keys))
    return world.step, lambda: world.positions("beam")


def mujoco_beam(beam: Beam, integrator: str, substeps: int) -> Simulation:
    import mujoco

    def words(values: np.ndarray) -> str:
        return " ".join(map(str, values.ravel()))

    model = mujoco.MjModel.from_xml_string(f"""
        <mujoco>
          <option timestep="{1 / (FPS * substeps)}" gravity="0 {-GRAVITY} 0" integrator="{integrator}"
                  solver="{"Newton" if integrator == "Euler" else "CG"}"><flag contact="disable"/></option>
          <size memory="500M"/>
          <worldbody><flexcomp name="beam" type="direct" dim="3" radius="0.001" mass="{beam.masses.sum()}"
                               point="{words(beam.points)}" element="{words(beam.tets)}">
            <elasticity young="{YOUNG}" poisson="{POISSON}" damping="0"/>
            <contact contype="0" conaffinity="0" selfcollide="none"/>
            <pin id="{words(np.flatnonzero(beam.clamped))}"/>
          </flexcomp></worldbody>
        </mujoco>""")
    model.body_mass[model.flex_vertbodyid[~beam.clamped]] = beam.masses[~beam.clamped]
    data = mujoco.MjData(model)
    mujoco.mj_setConst(model, data)
    mujoco.set_mju_user_warning(lambda message: None)

    def points() -> np.ndarray:
        mujoco.mj_kinematics(model, data)
        mujoco.mj_flex(model, data)
        return data.flexvert_xpos * (np.nan if data.warning.number.any() else 1.0)

    return lambda: mujoco.mj_step(model, data, substeps), points


def newton_beam(beam: Beam, substeps: int, iterations: int) -> Simulation:
    import newton

    builder = newton.ModelBuilder(up_axis="Y")
    builder.add_soft_mesh(
        pos=wp.vec3(), rot=wp.quat_identity(), scale=1.0, vel=wp.vec3(), vertices=beam.points.tolist(),
        indices=beam.tets.ravel().tolist(), density=DENSITY, k_mu=MU, k_lambda=LAMBDA, k_damp=0.0,
    )  # fmt: skip
    for index in np.flatnonzero(beam.clamped):
        builder.particle_mass[index] = 0.0
    builder.color()
    model = builder.finalize()
    solver = newton.solvers.SolverVBD(model, iterations=iterations)
    states, control = [model.state(), model.state()], model.control()

    def two_substeps() -> None:
        for now, after in (states, states[::-1]):
            solver.step(now, after, control, None, 1 / (FPS * substeps))

    replay = repeatable(two_substeps, as_graph=True)

    def step() -> None:
        for _ in range(substeps // 2):
            replay()

    return step, lambda: states[0].particle_q.numpy()


SOLVERS = {
    "warpsim": (warpsim_beam, "{}", None),
    "MuJoCo": (mujoco_beam, "{}, substeps {}", 10),
    "Newton": (newton_beam, "VBD, substeps {}, iterations {}", 60),
}
# A peer's list holds the cheapest accurate setting that a wider search found, and cheaper neighbours that fail.
SETTINGS = {
    "coarse": {
        "warpsim": [
            (DEFAULTS,),
            *((f"substeps={count}",) for count in (1, 4, 8)),
            *((f"hessian=scalar, tolerance={share}",) for share in (0.2, 0.05, 0.01)),
        ],
        "MuJoCo": [("Euler", 60), ("Euler", 66), ("discrete", 16)],
        "Newton": [(100, 2), (100, 3)],
    },
    "fine": {"warpsim": [(DEFAULTS,), ("substeps=4",)], "MuJoCo": [("Euler", 120), ("Euler", 122)]},
}


def measure(beam: Beam, build: Callable[[], Simulation], reference: np.ndarray) -> tuple[float, float, list[float]]:
    """Seconds, the error and the drops. A short time is noisy, and so is the best of three."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 10:
        (step, points), drops = build(), []
        times.append(0.0)
        while len(drops) < len(reference) and np.isfinite(drops).all():
            start = time.perf_counter()
            step()
            wp.synchronize()
            times[-1] += time.perf_counter() - start
            drops.append(beam.drop(points()))
        if not np.isfinite(drops).all():
            return np.nan, np.nan, drops
    return min(times), float(np.linalg.norm(drops - reference) / np.linalg.norm(reference)), drops


def compare(beam: Beam, reference: np.ndarray, settings: dict[str, list[tuple]]) -> dict[str, tuple]:
    """Each solver's run that counts: its seconds, its setting and its drops."""
    best, size = {}, f"{len(beam.tets):,} tetrahedra"
    for name, own in settings.items():
        build, meaning, target = SOLVERS[name]
        if importlib.util.find_spec(name.lower()) is None:
            print(f"{name} is not installed; the [peers] extra has it")
            continue
        runs = [measure(beam, partial(build, beam, *setting), reference) for setting in own]
        for setting, (seconds, error, drops) in zip(own, runs, strict=True):
            outcome = "unstable" if np.isnan(error) else f"{seconds:.2f} s, error {error:.1%}"
            figure(f"{size}: {name}, {meaning.format(*setting)}", outcome)
            if setting == (DEFAULTS,):
                verdict("its error", 100 * error, "%", most=2)
            if setting == (DEFAULTS,) if name == "warpsim" else error <= TOLERANCE:
                best[name] = min(best.get(name, (np.inf,)), (seconds, setting, drops))
        series(size, ("seconds", "error, %"), name, [run[0] for run in runs], [100 * run[1] for run in runs], True)
        if target and name in best:
            verdict(f"**{name}'s time over warpsim's**", best[name][0] / best["warpsim"][0], "×", least=target)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, help="for the coarse mesh: a CSV of time and tip drop, with a header")
    parser.add_argument("--only", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--meshes", nargs="+", choices=SETTINGS, default=SETTINGS)
    arguments = parser.parse_args()
    wp.set_device(warpsim.runtime.hardware.find_device(DEVICE))
    for mesh in arguments.meshes:
        beam = Beam(builtin_asset("beam") if mesh == "coarse" else tet_block((1.0, 0.2, 0.2), (60, 12, 12)))
        given = arguments.reference if mesh == "coarse" else None
        long = explicit_reference(beam, LONG if mesh == "coarse" else 1)
        reference = np.loadtxt(given, delimiter=",", skiprows=1)[-FPS:, 1] if given else long[:FPS]
        chosen = {name: own for name, own in SETTINGS[mesh].items() if name in {"warpsim", *arguments.only}}
        _, setting, drops = compare(beam, reference, chosen)["warpsim"]
        if mesh == "coarse":
            error = measure(beam, partial(warpsim_beam, beam, DEFAULTS), long)[1]
            figure(f"warpsim's error over {LONG} s, at its defaults", f"{error:.1%}")
            shares = stage_shares(kernel_seconds(warpsim_scene(beam, *setting), DEVICE))
            figure("warpsim's step", ", ".join(f"{stage} {share:.0%}" for stage, share in shares.items() if share))
            for label, curve in (("reference", reference), ("warpsim", drops)):
                series("The tip", ("seconds", "m"), label, np.arange(1, FPS + 1) / FPS, curve)


if __name__ == "__main__":
    run_benchmark(main)
