"""Three papers' own iterations, written in plain NumPy, beside warpsim's on the same problems. The error is the
distance from the converged step, over that of coasting. The cantilever's step is its 31st, by backward Euler, with the
energy of Projective Dynamics; with bones it is judged by its own limit. The particles are a squashed block with the
published energy. The chain is eight rigid links on ball joints, let go level for two seconds at
120 steps a second.
"""

import sys
from pathlib import Path

import numpy as np
from measuring import figure, one_thread, run_benchmark, series
from scipy.spatial.transform import Rotation

import warpsim
from warpsim.arrays import skew

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from helpers import beam, block
from oracles.implicit_fem import Solid
from oracles.oriented_particles import Ellipsoids

H, GRAVITY = 1 / 60, np.array([0, -9.81, 0])
COUNTS = (1, 2, 3, 5, 10, 20, 50)
AXES = ("iterations", "error")


def one_step(body: warpsim.Body, iterations: int, hessian: str = "scalar") -> warpsim.World:
    solver = warpsim.Solver(integrator="euler", substeps=1, iterations=iterations, tolerance=1e-6, hessian=hessian)
    return one_thread(warpsim.Scene(body=[body], solver=solver))


def show(plot: str, label: str, errors: list[float]) -> None:
    series(plot, AXES, label, COUNTS, np.maximum(errors, 1e-7), "joined")
    figure(f"{plot}, {label}: the error after 1, 10 and 50", ", ".join(f"{errors[k]:.0e}" for k in (0, 4, 6)))


def our_errors(body: warpsim.Body, hessian: str, x: np.ndarray, v: np.ndarray, exact: np.ndarray | None) -> list[float]:
    def stepped(iterations: int) -> np.ndarray:
        world = one_step(body, iterations, hessian)
        world.set_state("beam", x, v)
        world.step()
        return world.positions("beam")

    exact = stepped(1000) if exact is None else exact
    return [np.linalg.norm(stepped(count) - exact) / np.linalg.norm(x + H * v - exact) for count in COUNTS]


def after_30_steps(body: warpsim.Body) -> tuple[np.ndarray, np.ndarray]:
    world = one_step(body, 200)
    world.step(30)
    return world.positions("beam"), world.velocities("beam")


def cantilever() -> None:
    keys = {"cells": (16, 4, 4), "young": 5e5, "poisson": 0.0, "damping": 0.0, "elements": "linear"}
    body = beam(**keys)
    rest = one_step(body, 1).positions("beam")
    solid, free, (x, v) = Solid(rest, body.mesh.tets, 5e5, poisson=0.0), rest[:, 0] > 1e-6, after_30_steps(body)
    weight, coasted, unknown = solid.mass / H**2, x + H * v, np.repeat(free, 3)

    def gradient(at: np.ndarray) -> np.ndarray:
        return (weight[:, None] * (at - coasted - H**2 * GRAVITY) + solid.gradient(at))[free]

    corners = np.concatenate([-solid.inverse.sum(axis=1, keepdims=True), solid.inverse], axis=1)
    constant = np.diag(weight)
    np.add.at(
        constant,
        (solid.tets[:, :, None], solid.tets[:, None]),
        2 * solid.mu * solid.volume[:, None, None] * corners @ corners.mT,
    )
    local_global, newton = [coasted], [coasted]
    for _ in range(max(COUNTS)):
        local_global.append(local_global[-1].copy())
        local_global[-1][free] -= np.linalg.solve(constant[free][:, free], gradient(local_global[-1]))
    for _ in range(4):
        newton.append(newton[-1].copy())
        matrix = (solid.hessian(newton[-1]) + np.diag(np.repeat(weight, 3)))[unknown][:, unknown]
        newton[-1][free] -= np.linalg.solve(matrix, gradient(newton[-1]).ravel()).reshape(-1, 3)
    exact = newton[-1]
    for label, path in (("local-global", local_global), ("Newton", newton)):
        errors = np.linalg.norm(np.subtract(path, exact), axis=(1, 2))
        show("A cantilever", label, [errors[min(count, len(path) - 1)] / errors[0] for count in COUNTS])
    for hessian in ("scalar", "turned"):
        show("A cantilever", f"warpsim, {hessian}", our_errors(body, hessian, x, v, exact))
    bones = [
        warpsim.Bone(name=name, box=[[low, -0.06, -0.06], [low + 0.33, 0.06, 0.06]])
        for name, low in (("upper", 0.05), ("lower", 0.61))
    ]
    boned = beam(**keys, bone=bones, joint=[warpsim.Joint(bones=("upper", "lower"), point=(0.5, 0, 0))])
    show("A cantilever", "warpsim, with two bones", our_errors(boned, "scalar", *after_30_steps(boned), None))


def particles() -> None:
    def centres(world: warpsim.World) -> np.ndarray:
        return world.inspector.binding("block").pose().matrices[:, :3, 3]

    def stepped(iterations: int) -> np.ndarray:
        (world := one_step(body, iterations)).step()
        return centres(world)

    keys = {"bonds": "ellipsoids", "young": 2e6, "damping": 0.0, "squash": (1.2, 0.8, 1.0), "rotation": (20, 30, 40)}
    body = block((0.6, 0.3, 0.2), (9, 5, 4), particles=30, **keys)
    world = one_step(body, 1)
    start, graph = centres(world), world._model.roster.methods[0]._packed.prepared[0].graph
    k = graph.bonds.stiffness[0] / graph.volume[graph.bonds.pairs[0]].sum()
    published = Ellipsoids(graph.centre, graph.spread, graph.volume, graph.mass, graph.bonds.pairs, k)
    exact = published.step_from_rest(start, H, GRAVITY, 2000)[0]
    polar = [published.step_from_rest(start, H, GRAVITY, count)[0] for count in COUNTS]
    for label, found in (("polar fits", polar), ("warpsim", map(stepped, COUNTS))):
        show(
            "Oriented particles", label, [np.linalg.norm(own - exact) / np.linalg.norm(start - exact) for own in found]
        )


def stabilised_gap(model, sweeps: int) -> float:
    """The widest in a run with impulses on each joint in turn: before the move for its gap, and after for its speed."""
    links, h = model.domains, H / 2
    x, turns = np.array([own.centre for own in links]), Rotation.identity(len(links))
    give = np.array([(own.drive is None) / own.mass for own in links])
    rest_give = np.array([np.linalg.inv(own.inertia) * (own.drive is None) for own in links])
    ends = np.array([[own.domain for own in joint] for joint in model.joints])
    arms = np.array([[links[a.domain].origin + a.rows[0] - x[a.domain] for a in joint] for joint in model.joints])
    v, w, widest = 0 * x, 0 * x, 0.0

    def sweep(before: bool) -> None:
        for pair, rest in zip(ends, arms, strict=True):
            arm, turn = turns[pair].apply(rest), turns[pair].as_matrix()
            own = v[pair] + np.cross(w[pair], arm)
            if before:
                own = v[pair] + (x[pair] + Rotation.from_rotvec(h * w[pair]).apply(arm)) / h
            levers = turn @ rest_give[pair] @ turn.mT @ skew(arm)
            impulse = np.linalg.solve(give[pair].sum() * np.eye(3) - (skew(arm) @ levers).sum(axis=0), own[1] - own[0])
            v[pair] += np.outer(give[pair] * [1, -1], impulse)
            w[pair] += levers @ impulse * [[1], [-1]]

    for _ in range(240):
        v += h * GRAVITY * (give > 0)[:, None]
        for _ in range(sweeps):
            sweep(before=True)
        x, turns = x + h * v, Rotation.from_rotvec(h * w) * turns
        for _ in range(sweeps):
            sweep(before=False)
        places = [x[ends[:, side]] + turns[ends[:, side]].apply(arms[:, side]) for side in (0, 1)]
        widest = max(widest, np.linalg.norm(places[0] - places[1], axis=1).max())
    return widest


def chain() -> None:
    joints = [{"name": f"b{i}", "parent": f"b{i - 1}" if i else None, "point": (i / 8 - 0.5, 0, 0)} for i in range(8)]
    keys = {"modes": 0, "modal": {"spread": 0.0}, "skeleton": joints, "bone": [{"name": "b0", "kinematic": True}]}
    world, widest = one_thread(warpsim.Scene(body=[block((1.0, 0.06, 0.06), (40, 2, 2), **keys)])), 0.0
    method = world._model.roster.methods[0]
    model = method._packed.models[0]
    for _ in range(120):
        world.step()
        poses = method._dynamics.reduced.now.pose.numpy()
        for joint in model.joints:
            own = poses[[end.domain for end in joint]]
            a, b = own["position"] + Rotation.from_quat(own["turn"]).apply([end.rows[0] for end in joint])
            widest = max(widest, np.linalg.norm(a - b))
    figure("A chain, warpsim: the widest gap in a joint", f"{1e3 * widest:.2g} mm")
    gaps = ", ".join(f"{1e3 * stabilised_gap(model, sweeps):.2g}" for sweeps in (1, 10, 40))
    figure("the same, stabilised before and after the step by 1, 10 and 40 sweeps", f"{gaps} mm")


def main() -> None:
    cantilever()
    particles()
    chain()


if __name__ == "__main__":
    run_benchmark(main)
