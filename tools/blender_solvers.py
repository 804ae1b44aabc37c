"""Two seconds of two scenes, in Blender's own solvers and through the add-on, each with both cores. A square metre of
cloth with 1,681 vertices and self-collision falls on a ball; a soft ball of 642 vertices falls 0.3 m onto a floor.
Blender's settings are not physical, so it has its defaults, and then more quality; its soft body has no goal, and
bending springs so that it stands. The add-on's time is from the button to the result, with starting warpsim and no
cache of prepared data. Stretch is that of the worst edge at any frame, and depth that of the deepest vertex in the
collider. It needs the `bpy` that `.ci/run` installs, or WARPSIM_TEST_BLENDER.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from measuring import figure, run_benchmark
from scipy.spatial import ConvexHull

from warpsim.blender.archive import write_addon

ROOT = Path(__file__).resolve().parent.parent
BLENDER = os.environ.get("WARPSIM_TEST_BLENDER", ROOT / ".venv/blender/bin/python")
RACES = {
    "drape": {
        "warpsim": "the add-on",
        "draft": "the add-on's draft",
        "5": "Cloth, quality 5",
        "20": "Cloth, quality 20",
    },
    "drop": {
        "warpsim": "the add-on",
        "draft": "the add-on's draft",
        "0.1": "Soft Body, error limit 0.1",
        "0.001": "Soft Body, error limit 0.001",
    },
}


def race(folder: str, scene: str, solver: str) -> dict[str, np.ndarray]:
    command = [BLENDER, ROOT / "tools/blender_race.py", Path(folder, "addon.zip"), scene, solver]
    places = {"BLENDER_USER_RESOURCES": folder, "PYTHONPATH": str(ROOT / "tests/blender")}
    subprocess.run(command, cwd=folder, env=os.environ | places, check=True, stdout=subprocess.DEVNULL)
    return dict(np.load(Path(folder, "race.npz")))


def judged(seen: dict[str, np.ndarray], closed: bool) -> str:
    frames, planes = seen["frames"].astype(float), ConvexHull(seen["collider"]).equations
    lengths = np.linalg.norm(frames[:, seen["edges"][:, 0]] - frames[:, seen["edges"][:, 1]], axis=2)
    depth = max(-(points @ planes[:, :3].T + planes[:, 3]).max(axis=1).min() for points in frames)
    text = (
        f"{seen['seconds']:.1f} s, stretch {(lengths / lengths[0]).max() - 1:.1%}, depth {1e3 * max(depth, 0):.1f} mm"
    )
    if closed:
        volumes = np.linalg.det(frames[:, seen["faces"]]).sum(axis=1)
        text += f", ends with {volumes[-1] / volumes[0]:.0%} of its volume"
    return text


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_addon(Path(folder, "addon.zip"))
        for scene, solvers in RACES.items():
            race(folder, scene, "warpsim")  # compiles the kernels
            for solver, name in solvers.items():
                seen = race(folder, scene, solver)
                whose = "" if "add-on" in name else f"Blender {seen['version']}'s "
                figure(f"{scene}: {whose}{name}", judged(seen, closed=scene == "drop"))


if __name__ == "__main__":
    run_benchmark(main)
