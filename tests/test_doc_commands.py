"""Every command in the manual runs, on small files of the names that it uses."""

import re
import shlex
from pathlib import Path

import meshio
import pytest
import warp as wp
from pxr import Usd, UsdGeom

from cube_files import cube_gltf
from fbx_files import fbx_arm
from helpers import block, obj_text
from rigs import BVH, about_z, animate, gltf_arm
from sheets import grid

ROOT = Path(__file__).parent.parent
MANUAL = "\n".join(
    page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
)
COMMANDS = list(dict.fromkeys(re.findall(r"^ {4,}warpsim (.*?)(?: +#.*)?$", MANUAL, re.MULTILINE)))


@pytest.fixture
def files(folder):
    rig = animate(gltf_arm(), "Run", 2, "rotation", [0, 0.2], [about_z(own).as_quat() for own in (0, 30)])
    for name in ("fox.glb", "moves.glb", "avatar.vrm"):
        Path(name).write_bytes(rig.binary())
    for name in ("fox.fbx", "hero.fbx"):
        Path(name).write_text(fbx_arm().replace("bend", "Run"))
    Path("walk.bvh").write_text(BVH.format(offset="50 0 0", last="0 0 0 0 0 0 30 0 0"))
    Path("tree.gltf").write_text(cube_gltf().text())
    for name in ("cow.obj", "props/cow.obj"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(obj_text())
    scenes = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), re.DOTALL)
    Path("dog.toml").write_text(scenes[-1], encoding="utf-8")
    for name, mesh in (("shot.toml", "cow.obj"), ("shots/a.toml", "../cow.obj")):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(f'[[body]]\nmesh = "{mesh}"\n')
    solid, sheet = block().mesh, grid(cells=(6, 6))
    meshio.write("dinosaur.msh", meshio.Mesh(solid.points, [("tetra", solid.tets)]), "gmsh")
    stage = Usd.Stage.CreateNew("shirt.usd")
    shirt = UsdGeom.Mesh.Define(stage, "/shirt")
    shirt.CreatePointsAttr(100 * sheet.points)
    shirt.CreateFaceVertexCountsAttr([3] * len(sheet.triangles))
    shirt.CreateFaceVertexIndicesAttr(sheet.triangles.ravel())
    stage.Save()


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_of_the_manual_runs(cli, files, monkeypatch, request, command):
    shown = []
    if command.startswith("view"):  # tests/viewer/test_window.py opens the real one
        monkeypatch.setattr("warpsim.viewer.graphics.require_display", lambda: None)
        monkeypatch.setattr("warpsim.viewer.window.Window.__init__", lambda _, footage, *a, **k: shown.append(footage))
        monkeypatch.setattr("warpsim.viewer.window.Window.show", lambda _: shown[0].go_to(1))
    if "HOST" in command:
        from distributed import LocalCluster

        cluster = LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        request.addfinalizer(cluster.close)
        command = command.replace("tcp://HOST:8786", cluster.scheduler_address).replace("/shared/", "")
    words = shlex.split(command)
    is_short = words[0] in ("inspect", "blender") or "--at" in words
    status, _, messages = cli(*words, *([] if is_short else ["--frames", 3]))
    if command == "check" and not wp.is_cuda_available():
        assert status == 2 and "--device cpu" in messages
    else:
        assert status == 0, messages
    assert "-o" not in words or Path(words[words.index("-o") + 1]).exists()
    assert all(footage.frame == 1 for footage in shown)
