"""Meshes of a file that a body leaves out."""

import numpy as np
import pytest

import warpsim
from helpers import block, usd_points
from warpsim import Body, InputError, Scene, World


def pup(**keys):
    return Scene(body=[Body(name="pup", mesh="builtin:caped_pup", clip="run", **keys)], frames=3)


@pytest.mark.parametrize("method", ["skin", "lattice"])
def test_a_rig_without_its_spare_mesh_moves_as_one_that_never_had_it(method):
    hidden = World(pup(hide=["CA*"], method=method))
    bare = World(Scene(body=[Body(mesh="builtin:pup", clip="run", method=method)]))
    for world in (hidden, bare):
        world.step(5)
    assert hidden.positions("pup") == pytest.approx(bare.positions("pup"), abs=1e-6)


def test_a_hidden_mesh_has_no_mass_and_is_not_exported(folder):
    cube = "v {0} 0 0\nv {1} 0 0\nv {0} 1 0\nv {0} 0 1\nf -4 -2 -3\nf -4 -3 -1\nf -4 -1 -2\nf -3 -2 -1\n"
    (folder / "a.obj").write_text(f"o Sword\n{cube.format(0, 1)}o Round_Shield\n{cube.format(3, 4)}")
    report = warpsim.run(Scene(body=[Body(mesh="a.obj", hide="*shield*", resolution=6)], frames=1), "a.usda")
    assert report["bodies"]["a"]["mass"] == pytest.approx(1000 / 6, rel=0.03)
    assert [np.max(points[0, :, 0]) for points in usd_points("a.usda").values()] == [1.0]


@pytest.mark.parametrize(
    ("scene", "words"),
    [
        (pup(hide=["cap"]), "body.pup: hide: no mesh is called 'cap'.*cape"),
        (pup(hide=["*"]), "leaves no body"),
        (Scene(body=[block(hide=["mesh"])]), "tetrahedra"),
    ],
)
def test_a_wrong_name_is_refused(scene, words):
    with pytest.raises(InputError, match=words):
        World(scene)
