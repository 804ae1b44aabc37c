"""The gripper of `examples/gripper.py` picks up its block of 384 tetrahedra, in one world and in many. A step's
time includes its controls and readings. MuJoCo's flex has the same mesh, material, jaws and controller, at its cheapest
setting that lifts the block. By default this block takes small steps, though for so slow a grip the implicit step is
the cheaper.
"""

import runpy
import time
from pathlib import Path

import numpy as np
from measuring import figure, one_thread, run_benchmark, verdict

import warpsim
from warpsim.scenes import builtin_asset

EXAMPLE = runpy.run_path(str(Path(__file__).resolve().parent.parent / "examples" / "gripper.py"))
FRAMES = 90


def picking_seconds(world: warpsim.World, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        world.reset()
        began = time.perf_counter()
        EXAMPLE["pick_up"](world)
        times.append(time.perf_counter() - began)
    return min(times)


def jaw_paths() -> dict[str, list]:
    world, paths = one_thread(EXAMPLE["scene"]), {"left": [], "right": []}
    move = world.move
    world.move = lambda name, translation: paths[name].append(translation) or move(name, translation)
    EXAMPLE["pick_up"](world)
    return paths


def cost_of_control() -> float:
    """The right jaw is moved and read in each frame, or else follows the same path as keyframes."""
    scene, paths, best = EXAMPLE["scene"], jaw_paths(), {False: np.inf, True: np.inf}
    keys = {
        name: tuple(warpsim.Keyframe(time=(k + 1) / 60, translation=own) for k, own in enumerate(path))
        for name, path in paths.items()
    }
    colliders = tuple(own.model_copy(update={"keyframes": keys.get(own.name, ())}) for own in scene.collider)
    world = one_thread(scene.model_copy(update={"collider": colliders}))
    for controlled in [False, True] * 9:
        world.reset()
        began = time.perf_counter()
        for translation in paths["right"]:
            if controlled:
                world.contact_force("right")
                world.move("right", translation)
            world.step()
        best[controlled] = min(best[controlled], time.perf_counter() - began)
    return best[True] / best[False]


def mujoco_pick(integrator: str, substeps: int) -> tuple[float, float]:
    """Its time, and the block's height at the end. The jaws are slides on stiff servos, so that they have a speed."""
    import mujoco

    cube, jaws, servos = builtin_asset("cube"), "", ""
    points = " ".join(map(str, (0.05 * cube.points + [0, 0.025, 0]).ravel()))
    for name, x in (("left", -0.035), ("right", 0.035)):
        slides = "".join(f'<joint name="{name}{a}" type="slide" axis="{1 - a} {a} 0"/>' for a in range(2))
        jaws += f"""<body pos="{x} 0.04 0" gravcomp="1">{slides}
            <geom type="box" size="0.005 0.035 0.035" mass="0.1" friction="0.8"/></body>"""
        servos += "".join(f'<position joint="{name}{a}" kp="2e4" kv="20"/>' for a in range(2))
    model = mujoco.MjModel.from_xml_string(f"""
        <mujoco>
          <option timestep="{1 / (60 * substeps)}" gravity="0 -9.81 0" integrator="{integrator}" solver="CG"
                  cone="elliptic" impratio="10"/>
          <size memory="200M"/><default><geom solref="0.01 1" solimp="0.99 0.999 0.001"/></default>
          <worldbody><geom type="plane" size="1 1 1" zaxis="0 1 0"/>{jaws}
            <flexcomp name="block" type="direct" dim="3" radius="0.0001" mass="0.125" point="{points}"
                      element="{" ".join(map(str, cube.tets.ravel()))}">
              <elasticity young="5e4" poisson="0.3" damping="1e-4"/><contact selfcollide="none" friction="0.8"/>
            </flexcomp></worldbody>
          <actuator>{servos}</actuator>
        </mujoco>""")
    mujoco.set_mju_user_warning(lambda message: None)
    data, began = mujoco.MjData(model), time.perf_counter()
    for frame in range(FRAMES):
        closed = data.ctrl[0] + 3e-4 * np.clip(1.0 + data.actuator_force[2] / EXAMPLE["GRIP"], -1.0, 1.0)
        lifted = 0.1 * np.clip((frame - 40) / 40, 0.0, 1.0)
        data.ctrl[:] = closed, lifted, -closed, lifted
        mujoco.mj_step(model, data, substeps)
    return time.perf_counter() - began, np.nan if data.warning.number.any() else data.flexvert_xpos[:, 1].mean()


def main() -> None:
    seconds = {}
    for count in (1, 25, 256):
        world = one_thread(EXAMPLE["scene"], worlds=count)
        seconds[count] = picking_seconds(world, 5 if count == 1 else 1)
        error = 1000 * np.abs(world.pose("block")[:, 1, 3] - 0.125).max()
        figure(
            f"worlds: {count}", f"{count * FRAMES / seconds[count]:,.0f} frames a second in all, slip {error:.1f} mm"
        )
    verdict("time of 256 over 25", seconds[256] / seconds[25], "×", most=12)
    verdict("time for each of 256 over one alone", seconds[256] / 256 / seconds[1], "×", most=1)
    verdict("a frame with a control and a reading, over a plain one", cost_of_control(), "×", most=1.2)
    implicit = one_thread(EXAMPLE["scene"].model_copy(update={"solver": warpsim.Solver(integrator="alpha")}))
    took, error = picking_seconds(implicit, 5), 1000 * abs(implicit.pose("block")[1, 3] - 0.125)
    figure('one world with `integrator = "alpha"`', f"{FRAMES / took:,.0f} frames a second, slip {error:.1f} mm")
    for integrator, settings in (("discrete", (1, 2, 4, 8)), ("Euler", (16, 32, 64))):
        for substeps in settings:
            took, height = mujoco_pick(integrator, substeps)
            if (lifted := abs(height - 0.125) < 0.01) or substeps == settings[-1]:
                outcome = f"slip {1000 * abs(height - 0.125):.1f} mm" if lifted else "does not lift it"
                figure(f"MuJoCo, {integrator}, substeps {substeps}", f"{FRAMES / took:,.0f} frames a second, {outcome}")
                break


if __name__ == "__main__":
    run_benchmark(main)
