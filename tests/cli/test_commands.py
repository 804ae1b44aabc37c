import json

import numpy as np
import pytest

from helpers import CUBE_POINTS, obj_text
from warpsim import load_asset
from warpsim.scenes import bundled_scenes


def test_run_writes_a_report(cli, folder):
    options = ["--frames", 6, "--fps", 30, "--set", "body.beam.pin=[]", "--report", "r.json"]
    assert cli("run", "cantilever", *options)[:2] == (0, "")
    report = json.loads((folder / "r.json").read_text())
    assert set(report["seconds"]) == {"setup", "simulate", "write"}
    assert report["bodies"]["beam"] == {
        "method": "projective",
        "mass": pytest.approx(40),
        "elements": 6480,
        "young": 5e6,
    }
    first, *_, last = report["frames"]
    assert len(report["frames"]) == 7
    assert last["momentum"] == pytest.approx([0, -40 * 9.81 * 0.2, 0], abs=1e-3)
    assert (last["energy"], last["volume"]) == pytest.approx((first["energy"], 0.04), rel=1e-4)
    assert load_asset(folder / "cantilever.usdc").points.shape == (1519, 3)


def test_init_writes_the_scene_that_run_implies(cli, folder):
    (folder / "my cube.obj").write_text(obj_text())
    coarse = ["--set", "body.0.resolution=3", "--frames", 30]
    assert cli("init", "my cube.obj", "-o", "scenes/cube.toml", *coarse)[0] == 0
    assert (
        cli("run", "my cube.obj", "-o", "a.usda", *coarse)[0] == cli("run", "scenes/cube.toml", "-o", "b.usda")[0] == 0
    )
    assert (folder / "a.usda").read_text() == (folder / "b.usda").read_text()
    assert "--force" in cli("init", "my cube.obj", "-o", "scenes/cube.toml")[2]


def test_inspect_describes_a_mesh_and_leaves_markup_alone(cli, folder):
    (folder / "a.obj").write_text("o [red]lid\n" + obj_text().rsplit("f", 1)[0])
    status, output, _ = cli("inspect", "a.obj")
    assert status == 0
    assert all(text in output for text in ("1 x 1 x 1 m", "5 (10 triangles)", "4 open", "[red]lid: 8 vertices"))


def test_scenes_lists_them_all(cli):
    assert [line.split()[0] for line in cli("scenes")[1].splitlines()] == list(bundled_scenes())


def test_an_input_is_never_overwritten(cli, folder):
    assert cli("run", "cantilever", "--frames", 0, "-o", "a.usdc")[0] == 0
    before = load_asset("a.usdc").points
    status, _, messages = cli("run", "a.usdc", "-o", "a.usdc")
    assert status == 2 and "is an input" in messages
    assert np.array_equal(load_asset("a.usdc").points, before)


@pytest.mark.slow
def test_check_refine_prints_how_far_the_answer_moves(cli, folder):
    (folder / "beam.obj").write_text(obj_text((CUBE_POINTS + 0.5) * [1, 0.2, 0.2]))
    body = 'mesh = "beam.obj"\nresolution = 10\npin = [{ box = [[-1, -1, -1], [0, 1, 1]] }]'
    changes = []
    for substeps in (1, 8):
        (folder / "a.toml").write_text(f"frames = 20\nsolver.substeps = {substeps}\n[[body]]\n{body}\n")
        status, output, _ = cli("check", "a.toml", "--refine")
        row = next(line for line in output.splitlines() if line.startswith("| beam")).split("|")
        assert status == 0 and " to " in row[5] and float(row[6].split()[0]) > 0
        changes.append(float(row[3].split()[0]))
    assert changes[0] > 10 * changes[1] > 0
    assert cli("check", "--refine")[0] == 2


def test_the_summary_gives_a_modulus_only_where_there_is_one(cli):
    assert "E = " not in cli("run", "flag", "--frames", 1)[2]
    assert "E = " in cli("run", "cantilever", "--frames", 1, "--method", "modal", "--set", "body.0.material={}")[2]
