"""A caped character with props, from Blender through warpsim and back into Blender.

    python tools/blender_export.py PYTHON

PYTHON is an interpreter that has `bpy`. It runs tools/blender_side.py, which shares no code with warpsim.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import figure, verdict

import warpsim
from warpsim.scenes import builtin_asset

FRAMES = 60


def in_blender(*arguments: object) -> str:
    command = [sys.argv[1], str(Path(__file__).with_name("blender_side.py")), *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def round_trip(source: Path) -> None:
    scene, frames = warpsim.load_scene("cape", {"body.0.mesh": str(source), "body.0.clip": 0, "frames": FRAMES}), []
    output, simulated = source.with_name("out.glb"), source.with_name("simulated.npy")

    def record(world: warpsim.World) -> None:
        frames.append(np.concatenate([world.positions(name) for name in world.bodies]))

    warpsim.run(scene, output, on_frame=record)
    np.save(simulated, frames)
    seen = json.loads(in_blender("judge", output, simulated).partition("RESULT")[2].splitlines()[0])
    print(f"From {source.suffix}")
    verdict("armatures", seen["armatures"], "", most=1)
    figure("bones", f"{seen['bones']}, of which {seen['helpers']} are helpers")
    verdict("bones with another's name", seen["renamed"], "", most=0)
    verdict("props and sockets that lost their parent", seen["orphans"], "", most=0)
    verdict("furthest from the simulation, of the size", 100 * seen["error"], "%", most=0.5)
    verdict("the shield comes apart by, of its size", 100 * seen["shield"], "%", most=0.1)
    verdict("furthest from where a posed joint should take it, of the size", 100 * seen["posed"], "%", most=0.01)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        plain = warpsim.Body(mesh="builtin:caped_pup", name="pup", clip="run", method="skin")
        length = round(60 * builtin_asset("caped_pup").rig.clip("run").duration)
        warpsim.run(warpsim.Scene(body=[plain], frames=length), Path(folder, "plain.glb"))
        in_blender("dress", Path(folder, "plain.glb"))
        for name in ("dressed.glb", "dressed.fbx"):
            round_trip(Path(folder, name))


if __name__ == "__main__":
    main()
