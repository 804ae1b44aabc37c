"""What a gradient costs beside a plain run, and two searches beside finite differences on release 0.2."""

import runpy
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import (
    SECOND_RELEASE,
    figure,
    in_fresh_process,
    one_thread,
    peak_megabytes,
    released_package,
    rounded,
    run_benchmark,
    verdict,
)
from scipy.optimize import least_squares

import warpsim

EXAMPLES = Path(__file__).parent.parent / "examples"
FRAMES, TRUE, GUESS = 60, np.array([2e6, 0.06]), np.array([1e7, 0.3])
CABLES, GOAL, NEAR_ENOUGH, SETTLING = ("front", "left", "right"), np.array([0.1, 0.06]), 1e-3, 150


def cost_cases() -> dict[str, tuple[warpsim.Scene, dict]]:
    hem = warpsim.Pin(box=[[-9, -9, -9], [-0.45, 9, 9]])
    sheet = warpsim.Body(
        name="sheet", mesh="builtin:sheet", fabric="denim", resolution=30, position=(0, 0.5, 0), pin=[hem]
    )
    pulls = np.linspace(0.0, 30.0, FRAMES)
    return {
        "cantilever, by its modulus": (warpsim.load_scene("cantilever"), {"beam.young": 5e6}),
        "trunk, by 180 tensions": (
            warpsim.load_scene("trunk"),
            dict(zip(CABLES, [pulls, 0.5 * pulls, 0 * pulls], strict=True)),
        ),
        "piglet, by its throw and the modulus of each element": (
            warpsim.load_scene("piglet"),
            {"piglet.velocity": (0.7, 0.0, 0.0), "piglet.young": None},
        ),
        "a sheet that swings onto the floor, by its throw": (
            warpsim.Scene(body=[sheet], collider=[warpsim.Plane()]),
            {"sheet.velocity": (0.0, 0.0, 0.0)},
        ),
        "finger against its ball, by the friction": (warpsim.load_scene("finger"), {"ball.friction": 0.5}),
    }


def end_height_gradient(trial: "warpsim.Rollout", body: str) -> dict:
    of_positions = np.zeros(trial.positions(body, as_warp=True).shape)
    of_positions[-1, :, 1] = 1.0
    return trial.gradient(positions={body: of_positions})


def cost(name: str, scene: warpsim.Scene, inputs: dict) -> None:
    world = one_thread(scene)
    body, info = next(iter(world.bodies.items()))
    inputs = {key: np.full(info.elements, info.young) if value is None else value for key, value in inputs.items()}
    end_height_gradient(
        world.rollout(2, {key: value[:2] if key in CABLES else value for key, value in inputs.items()}), body
    )
    times = []
    for _ in range(2):
        world.reset()
        began = time.perf_counter()
        trial = world.rollout(FRAMES, inputs)
        end_height_gradient(trial, body)
        middle = time.perf_counter()
        for frame in range(FRAMES):
            for cable in inputs.keys() & set(CABLES):
                world.actuate(cable, inputs[cable][frame])
            world.step()
        times.append((middle - began, time.perf_counter() - middle))
    both, plain = np.min(times, axis=0)
    apart = (
        np.linalg.norm(trial.positions(body)[-1] - world.positions(body), axis=1).max()
        / np.ptp(world.positions(body), axis=0).max()
    )
    verdict(
        f"{name}: forward and backward over a plain run of {rounded(plain)} s, which ends {apart:.2%} away",
        both / plain,
        "×",
        most=4,
    )


def long_piglet() -> float:
    world = one_thread(warpsim.load_scene("piglet"))
    trial = world.rollout(1000, {"piglet.young": 9e4})
    end_height_gradient(trial, "piglet")
    return peak_megabytes()


def fit_by_gradients() -> list[float]:
    example = runpy.run_path(str(EXAMPLES / "fit.py"))
    recorded = noisy(example["swing"](*TRUE)[1])
    example["fit"](recorded, *TRUE)  # so that the kernels are loaded
    began = time.perf_counter()
    found = example["fit"](recorded, *GUESS)
    return [time.perf_counter() - began, *np.abs(found / TRUE - 1.0)]


def noisy(heights: np.ndarray) -> np.ndarray:
    return heights + np.random.default_rng(0).normal(0.0, 1e-4, FRAMES)


def fit_by_differences() -> list[float]:
    """The same bar. That release needs a new world for each material."""

    def heights(logs: np.ndarray) -> np.ndarray:
        material, clamp = (
            warpsim.Material(young=np.exp(logs[0]), damping=np.exp(logs[1])),
            warpsim.Pin(box=[[-1, -1, -1], [0, 1, 1]]),
        )
        bar = warpsim.Body(
            name="bar",
            mesh="builtin:cube",
            scale=(0.5, 0.1, 0.1),
            position=(0.25, 0, 0),
            pin=[clamp],
            material=material,
        )
        world = warpsim.World(warpsim.Scene(body=[bar]))
        start, found = world.positions("bar"), []
        for _ in range(FRAMES):
            world.step()
            found.append((world.positions("bar") - start)[start[:, 0].argmax(), 1])
        return np.array(found)

    recorded, began, first = noisy(heights(np.log(TRUE))), time.perf_counter(), np.log(GUESS)
    found = least_squares(
        lambda logs: heights(logs) - recorded, first, bounds=(first - 2, first + 2), diff_step=1e-3, xtol=1e-4
    )
    return [time.perf_counter() - began, *np.abs(np.exp(found.x) / TRUE - 1.0)]


def reach(by_gradients: bool) -> list[float]:
    """Steady tensions that hold the trunk's tip over a goal, by the same Newton's method either way."""
    world = one_thread(warpsim.load_scene("trunk"))
    start = world.positions("trunk")
    tip = start[:, 1].argmin()

    def stepped(tensions: np.ndarray) -> np.ndarray:
        world.reset()
        for cable, tension in zip(CABLES, tensions, strict=True):
            world.actuate(cable, tension)
        world.step(SETTLING)
        return world.positions("trunk")[tip, [0, 2]]

    def by_differences(tensions: np.ndarray) -> tuple[np.ndarray, object]:
        place = stepped(tensions)
        return place, lambda: np.transpose([(stepped(tensions + 0.5 * axis) - place) / 0.5 for axis in np.eye(3)])

    def by_rollout(tensions: np.ndarray) -> tuple[np.ndarray, object]:
        trial, ends = (
            world.rollout(1, dict(zip(CABLES, tensions, strict=True)), settle=True),
            np.zeros((2, 1, *start.shape)),
        )
        ends[0, 0, tip, 0] = ends[1, 0, tip, 2] = 1.0
        return trial.positions("trunk")[0, tip, [0, 2]], lambda: [
            list(trial.gradient(positions={"trunk": end}).values()) for end in ends
        ]

    evaluate, tensions = by_rollout if by_gradients else by_differences, np.full(3, 2.0)
    evaluate(tensions)[1]()  # so that the kernels are loaded
    began = time.perf_counter()
    for _ in range(20):
        place, jacobian = evaluate(tensions)
        if np.linalg.norm(place - GOAL) < NEAR_ENOUGH:
            break
        tensions = tensions - np.linalg.pinv(jacobian()) @ (place - GOAL)
        tensions -= min(tensions.min(), 0.0)  # no cable pushes, and all three together hardly bend it
    return [time.perf_counter() - began, float(np.linalg.norm(place - GOAL))]


def main() -> None:
    for name, case in cost_cases().items():
        cost(name, *case)
    verdict(
        "1,000 frames of the piglet and their gradient: the process's peak",
        in_fresh_process(long_piglet),
        " MB",
        most=2000,
    )
    with tempfile.TemporaryDirectory() as folder:
        release = released_package(Path(folder), SECOND_RELEASE)
        (now, *errors), (then, *errors_then) = (
            in_fresh_process(fit_by_gradients),
            in_fresh_process(fit_by_differences, environment=release),
        )
        verdict(f"the fit of `fit.py`: over {rounded(then)} s by finite differences on 0.2", now / then, "×", most=0.1)
        figure("its worse error of the two values, and that on 0.2", f"{max(errors):.2%}, {max(errors_then):.2%}")
        (now, miss), (then, miss_then) = (
            in_fresh_process(reach, True),
            in_fresh_process(reach, False, environment=release),
        )
        verdict(
            f"a target for the trunk: over {rounded(then)} s by finite differences on 0.2", now / then, "×", most=0.05
        )
        figure("its miss, and that on 0.2", f"{1e3 * miss:.2f} mm, {1e3 * miss_then:.2f} mm")


if __name__ == "__main__":
    run_benchmark(main)
