"""The add-on, in the real Blender: the `bpy` of .venv/blender, or of the Python that WARPSIM_TEST_BLENDER names."""

import ast
import json
import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
from pxr import Usd, UsdGeom

import warpsim
from warpsim.blender import PROTOCOL
from warpsim.scene.cloth import FABRICS

ROOT = Path(__file__).parents[2]
BLENDER = Path(os.environ.get("WARPSIM_TEST_BLENDER", ROOT / ".venv/blender/bin/python"))


@pytest.fixture
def addon(cli):
    status, _, told = cli("blender", "-o", "addon.zip")
    assert status == 0 and "Install from Disk" in told
    return Path("addon.zip").absolute()


@pytest.fixture
def artist(addon, folder, tmp_path_factory):
    """Runs a session of artist.py."""
    if not (BLENDER.exists() and list(BLENDER.parents[1].glob("lib/*/site-packages/bpy"))):
        pytest.skip("Blender is not installed; see tests/blender/requirements.txt")
    places = {
        name: str(tmp_path_factory.mktemp(name)) for name in ("BLENDER_USER_RESOURCES", "TMPDIR", "WARPSIM_CACHE")
    }

    def run(*arguments):
        command = [BLENDER, Path(__file__).with_name("artist.py"), addon, *arguments]
        done = subprocess.run(command, env=os.environ | places, capture_output=True, text=True, timeout=900)
        assert Path("seen.json").exists() and "Traceback" not in done.stderr, done.stderr[-4000:]
        return json.loads(Path("seen.json").read_text()) | dict(np.load("seen.npz"))

    return run


@pytest.fixture
def pup(folder):
    body = warpsim.Body(mesh="builtin:caped_pup", name="pup", clip="run", loop=True, method="skin")
    warpsim.run(warpsim.Scene(body=[body], frames=40), "pup.glb")
    return folder / "pup.glb"


def from_command_line(cli):
    """Each body's frames, by its name, from the scene that the add-on saved. The export is Z up, as Blender is."""
    status, _, told = cli("run", "shot.toml", "-o", "shot.usdc")
    assert status == 0, told
    stage = Usd.Stage.Open("shot.usdc")
    times = range(int(stage.GetStartTimeCode()), int(stage.GetEndTimeCode()) + 1)
    prims = [prim for prim in stage.GetDefaultPrim().GetChildren() if prim.IsA(UsdGeom.PointBased)]
    named = {prim.GetDisplayName() or prim.GetName(): UsdGeom.PointBased(prim).GetPointsAttr() for prim in prims}
    return {name: np.array([points.Get(time) for time in times]) for name, points in named.items()}, times


def apart(one, other):
    """The furthest, as a share of the size."""
    return np.linalg.norm(one - other, axis=-1).max() / np.ptp(other[0], axis=0).max()


def test_the_addon_calls_this_installation_and_needs_nothing_that_blender_lacks(addon):
    with zipfile.ZipFile(addon) as file:
        sources = [file.read(name) for name in file.namelist() if name.endswith(".py")]
        installation = json.loads(file.read("warpsim_blender/installation.json"))
    assert installation["python"] == sys.executable
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {name.split(".")[0] for name in modules} - sys.stdlib_module_names == {
        "bpy",
        "bpy_extras",
        "mathutils",
        "numpy",
    }
    assert "bpy" not in sys.modules and "warpsim.blender.addon" not in sys.modules
    bend = next(setting for setting in installation["roles"]["cloth"] if setting["name"] == "bend")
    assert (
        bend["default"] == warpsim.Fabric().bend
        and bend["tooltip"] + "." == warpsim.Fabric.model_fields["bend"].description
    )
    for role, presets in installation["presets"].items():
        assert {key for preset in presets.values() for key in preset} <= {
            own["name"] for own in installation["roles"][role]
        }


def test_bad_arguments_get_one_message(cli):
    assert cli("blender", "-o", "addon.py")[::2] == (
        2,
        "error: addon.py: cannot be written as '.py'; end the name with .zip\n",
    )
    status, _, told = cli("blender-bake", "piglet", "-o", "results", "--protocol", PROTOCOL + 1)
    assert status == 2 and "install it again" in told


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "awkward"])
def test_a_character_plays_what_the_command_line_gives(cli, artist, pup, kind):
    seen = artist("character", pup, kind, "shot.blend" if kind == "plain" else 'l\'été "кадр" $(1).blend')
    simulated, times = from_command_line(cli)
    assert times[0] == (0 if kind == "plain" else 1001)
    keys = tomllib.loads(Path("shot.toml").read_text(encoding="utf-8"))
    assert keys["gravity"] == pytest.approx([0, -9.81, 0]) and keys["fps"] == 30
    assert keys["body"][0]["garment"][0]["fabric"] == FABRICS["polyester"] | {"stretch": [43.0, 171.0]}
    for result, error in (("CACHE", 0.001), ("BONES", 0.005)):
        assert seen[f"status {result}"]["outcome"] == "Baked 17 frames"
        for part, name in zip(("pup", "cape"), seen["names"], strict=True):
            print(kind, result, part, f"{apart(seen[f'{part} {result}'], simulated[name]):.5%}")
            assert apart(seen[f"{part} {result}"], simulated[name]) < error
        assert (seen[f"finished points {result}"] > 3 * seen["cape CACHE"].shape[1]) == (kind == "awkward")
        assert not [note for note in seen[f"status {result}"]["notes"] if not note.startswith("Gravity is 9.81")]
        materials = [seen[when][f"object {seen['names'][0]}"][2] for when in ("before", f"inventory {result}")]
        assert materials[0] == materials[1] != []
    for result in ("CACHE", "BONES"):
        assert apart(np.array(seen[f"reopened {result}"]), seen[f"cape {result}"]) < 1e-5

    # Only the belly was painted, so all else is Blender's own animation. The bones keep most of the belly's motion.
    lag = np.linalg.norm(seen["pup CACHE"] - seen["pup_unbaked"], axis=2).max(axis=0)
    assert np.quantile(lag, 0.6) < 2e-4 and lag.max() > 0.004
    assert np.linalg.norm(seen["pup BONES"] - seen["pup CACHE"]) < 0.4 * np.linalg.norm(
        seen["pup CACHE"] - seen["pup_unbaked"]
    )
    swing = np.linalg.norm(seen["cape CACHE"] - seen["cape_unbaked"], axis=2).max(axis=0)
    assert (swing < 2e-4).sum() >= 31 and swing.max() > 0.05

    assert seen["after"] == seen["before"] != seen["inventory CACHE"] and seen["files_after"] == seen["files_before"]
    assert apart(seen["pup_freed"], seen["pup_unbaked"]) < 1e-5 > apart(seen["cape_freed"], seen["cape_unbaked"])


@pytest.mark.slow
def test_loose_bodies_follow_their_pins_and_meet_their_colliders(cli, artist):
    seen, (simulated, _) = artist("props"), from_command_line(cli)
    assert seen["status"]["outcome"] == seen["status_draft"]["outcome"] == "Baked 20 frames"
    assert apart(seen["jelly"], simulated[seen["jelly_name"]]) < 0.001 > apart(seen["flag"], simulated["Flag"])
    guides = simulated["Hair"].reshape(20, 5, 5, 3)[:, :, [0, 1, 2, 3, 4, 4]]  # in Blender each tip is given twice
    assert apart(seen["hair"], guides.reshape(20, 30, 3)) < 0.001

    assert seen["jelly"].shape[1] == 42 + 120 + 80  # a vertex, an edge and a face of the sphere give one each
    middle = seen["jelly"].mean(axis=1)
    assert middle[8, 2] == pytest.approx(1 - 0.5 * 5 * (8 / 24) ** 2, abs=0.02)
    assert seen["jelly"][..., 2].min() > -0.005 and middle[-1, 0] > 0.5
    assert 0 < apart(seen["jelly_draft"][:14], seen["jelly"][:14]) < 0.1
    swing = np.linalg.norm(seen["flag"] - seen["flag_unbaked"], axis=2).max(axis=0).reshape(21, 21)
    assert swing[:, 0].max() < 1e-4 and swing[:, -1].min() > 0.2
    swing = np.linalg.norm(seen["hair"] - seen["hair_unbaked"], axis=2).max(axis=0).reshape(5, 6)
    assert swing[:, 0].max() < 1e-4 and swing[:, -1].min() > 0.05
    assert seen["after"] == seen["before"] and (seen["caches"], seen["caches_after"]) == (3, 0)


@pytest.mark.slow
def test_each_mishap_gives_one_message_and_loses_nothing(artist, pup):
    seen = artist("mishaps", pup)
    told = {
        "missing": "warpsim is not installed at /no/such/python; set its Python",
        "not installed": "warpsim is not installed at ",
        "cancelled": "The bake was cancelled",
        "failed": f"{seen['name']}: ",
        "no group": f"{seen['name']}: has no vertex group 'Stalk'",
        "nothing": "There is nothing to simulate",
        "wrong type": f"{seen['name']}: only a Curves object can be Hair",
        "render differs": f"{seen['name']}: 'Finer' comes before the simulation",
        "unwritable": str(Path("shot_warpsim").absolute()),
    }
    for mishap, words in told.items():
        assert seen[mishap]["outcome"].startswith(words) and seen[mishap]["failed"] == (mishap != "cancelled")
        assert seen[mishap]["kept"] and not (seen[mishap]["notes"] or seen[mishap]["left"] or seen[mishap]["stage"])
    assert "resolution" in seen["failed"]["outcome"]
    assert seen["progress Simulating"]["stage"].endswith(" of 1999")
    assert seen["progress Running in"]["stage"].endswith(" of 600") and 0 < seen["progress Running in"]["share"] < 1
    assert seen["renamed"]["changed"] and [name[:8] for name in seen["renamed"]["files"]] == ["Pudding_"]
    assert seen["deleted"]["outcome"].startswith("Pudding: was deleted")
    assert seen["uneven"]["outcome"].startswith("Rig: is scaled unevenly") and seen["pup kept"]


@pytest.mark.slow
def test_bones_are_baked_again_and_paint_on_their_mesh_is_not_lost(artist, pup):
    seen = artist("painting_on_bones", pup)
    assert not seen["first"]["failed"] and seen["cape's modifiers"] == ["Armature"]
    assert seen["once"] == seen["twice"] and apart(seen["played twice"], seen["played once"]) < 1e-4
    assert not seen["first"]["notes"] and seen["unplayed"]["notes"][0].startswith("Pup: its bones are up to")
    assert seen["second"]["failed"] and "free the bake" in seen["second"]["outcome"]
    assert seen["restored"] and seen["kept"] and "it is kept as the mesh" in seen["freed"]["notes"][0]


@pytest.mark.slow
def test_an_addon_that_is_installed_again_calls_its_new_installation(cli, artist, folder, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(folder / "moved"))
    cli("blender", "-o", "new.zip")
    assert str(folder / "moved") in artist("reinstalling", folder / "new.zip")["outcome"]
