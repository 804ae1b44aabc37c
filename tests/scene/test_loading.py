import numpy as np
import pytest

from helpers import CUBE_POINTS, obj_text
from warpsim import InputError, World, load_scene
from warpsim.scene.overrides import parse_assignment
from warpsim.scene.writing import scene_text
from warpsim.scenes import bundled_scenes

SCENE = r"""fps = 30
[solver]
integrator = "Euler"
[[body]]
name = "é.1"
mesh = 'Sub\Cube.OBJ'
material = { young = 1e5 }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_scene_as_windows_saves_it(folder, caplog, encoding):
    (folder / "sub").mkdir()
    (folder / "sub/cube.obj").write_text(obj_text())
    (folder / "a.TOML").write_bytes(SCENE.replace("\n", "\r\n").encode(encoding))
    scene = load_scene(folder / "a.TOML")
    assert (scene.fps, scene.solver.integrator, scene.body[0].name) == (30, "euler", "é.1")
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")
    assert scene.body[0].mesh.samefile(folder / "sub/cube.obj")


def test_dotted_keys_choose_by_name_number_or_star(folder):
    (folder / "a.toml").write_text(SCENE, encoding="utf-8")
    texts = ["body.é.1.material.frequency=4", "body.0.position=[1, 2, 3]", "body.*.friction=0.1", "solver.linear=cg"]
    scene = load_scene("a.toml", dict(map(parse_assignment, texts)))
    body = scene.body[0]
    assert (body.material.young, body.material.frequency, body.position, body.friction) == (None, 4, (1, 2, 3), 0.1)
    assert scene.solver.linear == "cg"


@pytest.mark.parametrize("name", bundled_scenes())
def test_a_written_scene_reads_back_the_same(folder, name):
    (folder / "copy.toml").write_text(scene_text(load_scene(name), folder), encoding="utf-8")
    assert load_scene("copy.toml").model_dump() == load_scene(name).model_dump()


def test_a_newer_format_is_refused_before_its_unknown_keys(folder):
    (folder / "a.toml").write_text("version = 99\nnovelty = 1\n" + SCENE, encoding="utf-8")
    with pytest.raises(InputError, match=r"version: 99 .* upgrade"):
        load_scene("a.toml")


@pytest.mark.parametrize("size", [0.002, 1.0, 500.0])
def test_a_bare_mesh_of_any_size_lands_and_keeps_its_shape(folder, size):
    (folder / "cube.obj").write_text(obj_text(size * CUBE_POINTS))
    scene = load_scene("cube.obj", {"body.0.resolution": 4})
    world = World(scene)
    world.step(scene.frames)
    points = world.positions("cube")
    assert points[:, 1].min() == pytest.approx(scene.collider[0].point[1], abs=0.02 * size)
    assert np.ptp(points, axis=0) == pytest.approx([size] * 3, rel=0.05)
