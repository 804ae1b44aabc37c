"""Cloth against closed forms, and on meshes as people make them."""

from dataclasses import replace

import numpy as np
import pytest
import warp as wp
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

import warpsim
from cases import elastica, hanging_strip
from helpers import CLAMP, WEIGHTLESS, ball, block, shape_error, slow, trajectory, usd_points, world_of
from sheets import cloth, grid, settle
from warpsim import Asset, Body, Fabric, InputError, Pin, Plane, Scene, Wind
from warpsim.assets.model import CornerValues

G = 9.81


@pytest.mark.parametrize("jitter", [0.0, 0.35])
@pytest.mark.parametrize("load", [1, 10, slow(100), slow(1000)])
def test_a_clamped_strip_hangs_as_the_heavy_elastica(device, load, jitter):
    assert hanging_strip(load, jitter) == pytest.approx(elastica(load), rel=0.03)


@pytest.mark.parametrize(("turn", "stiffness"), [(0, 200.0), (90, 800.0)])
def test_a_hanging_sheet_stretches_by_its_weave(device, turn, stiffness):
    mesh = grid((0.8, 0.8), jitter=0.3).meshes[0]
    uvs = Rotation.from_euler("y", turn, degrees=True).apply(mesh.points)[:, ::2]
    woven = Asset((replace(mesh, uv_sets={"st": CornerValues(uvs, mesh.corners)}),))
    world = world_of(cloth(woven, fabric=Fabric(stretch=(200, 800), density=0.3), pin=[CLAMP]), gravity=(G, 0, 0))
    gain = settle(world, 12)[mesh.points[:, 0] > 0.799, 0].mean() - 0.8
    assert gain == pytest.approx(0.3 * G * 0.8**2 / (2 * stiffness), rel=0.03)


def test_a_sheared_sheet_stores_the_energy_of_its_shear_modulus():
    mesh = grid(jitter=0.3)
    world = world_of(cloth(mesh, fabric=Fabric(shear=30.0)), gravity=WEIGHTLESS)
    world.set_state("cloth", positions=mesh.points @ [[1, 0, 0], [0, 1, 0], [np.sin(0.05), 0, np.cos(0.05)]])
    assert world.measure().elastic == pytest.approx(0.5 * 30.0 * 0.05**2, rel=0.01)


def test_past_its_limit_it_hardly_stretches():
    def gain(limit):
        body = cloth(fabric=Fabric(stretch=5.0, limit=limit), pin=[CLAMP])
        return settle(world_of(body, gravity=(G, 0, 0)), 70)[:, 0].max() - 1

    assert gain(1.0) == pytest.approx(0.2 * G / 10, rel=0.03)
    assert gain(0.02) == pytest.approx(0.02 - 0.02**2 / (2 * 0.2 * G / 5), rel=0.03)  # all but its free end is at it


def test_its_forces_are_the_gradient_of_its_energy_however_it_is_crumpled(device):
    """Some faces are crushed, and some folds are sharp."""
    method = world_of(cloth(ball(0.2, 12), resolution=6))._model.roster.methods[0]
    iterate, random = method.unknowns.iterate, np.random.default_rng(0)
    method.predict()
    moves = np.pad(random.normal(0, 0.02, (len(iterate.delta), 3)), ((0, 0), (0, 1)))

    def evaluate(delta):
        iterate.delta.assign(delta.astype(np.float32))
        iterate.gradient.zero_()
        method.unknowns.add_gradient()
        wp.synchronize()
        return iterate.gradient.numpy().astype(float)

    for weights in (method._shell.panels.numpy()["stiffness"] * own for own in (1.0, 0.0)):
        panels = method._shell.panels.numpy()
        panels["stiffness"] = weights
        method._shell.panels.assign(panels)
        gradient = evaluate(moves)
        step = 2e-5 * np.sign(gradient) * [1, 1, 1, 0]
        rise = (evaluate(moves + step)[:, 3].sum() - evaluate(moves - step)[:, 3].sum()) / 2
        assert rise == pytest.approx((gradient * step).sum(), rel=0.01)


def test_a_curved_shell_keeps_its_rest_shape_and_its_spin(device):
    world = world_of(cloth(ball(0.2, 32), angular_velocity=(1, 3, 0), fabric="twill"), gravity=WEIGHTLESS)
    before = world.measure()
    points = trajectory(world, 20)
    assert shape_error(points[0], points[-1]) < 1e-4
    assert world.measure().angular_momentum == pytest.approx(before.angular_momentum, abs=1e-5)
    assert before.elastic < 1e-12


def seamed():
    whole = grid(cells=(24, 24))
    faces = whole.meshes[0].corners.reshape(-1, 4)
    return Asset.from_surface(whole.points[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 4))


def slivered():
    mesh = grid(cells=(24, 24))
    points = mesh.points.copy()
    points[np.isclose(points[:, 0], 13 / 24), 0] = 0.5 + 1e-6
    return Asset.from_surface(points, np.r_[mesh.triangles, [[0, 1, 2], [5, 5, 6]]])


@pytest.mark.parametrize(
    "mesh",
    [seamed(), slivered(), grid(cells=(1, 1)), grid(cells=(120, 120))],
    ids=["seams", "slivers", "coarse", "fine"],
)
def test_any_mesh_of_a_square_hangs_alike(mesh):
    world = world_of(cloth(mesh, fabric=Fabric(stretch=100), pin=[CLAMP]), gravity=(G, 0, 0))
    assert world.positions("cloth") == pytest.approx(mesh.points, abs=1e-9)
    assert 700 < world.bodies["cloth"].elements < 12_000
    x = mesh.points[:, 0]
    assert settle(world, 6)[:, 0] - x == pytest.approx(0.2 * G / 100 * x * (1 - x / 2), abs=4e-4)


def test_a_level_sheet_falls_at_the_speed_that_the_air_allows():
    world = world_of(cloth(), wind=Wind())
    world.step(40)
    assert world.velocities("cloth")[:, 1].mean() == pytest.approx(-np.sqrt(0.2 * G / (0.5 * 1.2 * 1.2)), rel=0.04)


def test_it_can_be_grabbed_and_replays_as_it_steps(device):
    def run(graph):
        world = world_of(cloth(position=(0, 0.002, 0)), collider=[Plane()], graph=graph)
        world.grab("cloth", 220)
        world.drag((0.5, 0.2, 0.5))
        return trajectory(world, 2 if not graph else 30)

    replayed = run(True)
    assert replayed[-1, 220] == pytest.approx([0.5, 0.2, 0.5], abs=0.01)
    assert run(False) == pytest.approx(replayed[:3], abs=1e-5)


def test_a_run_is_exported_and_resumed(folder):
    scene = Scene(body=[cloth(pin=[Pin(vertices=[0, 20])])], frames=8)
    warpsim.run(scene, "whole.usdc")
    warpsim.run(scene.model_copy(update={"frames": 8}), "whole.glb")

    def stop(world, *_):
        if world.frame == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        warpsim.run(scene, "parts.usdc", checkpoint_every=4, on_frame=stop)
    warpsim.run(scene, "parts.usdc", resume=True)
    (whole,), (parts,) = (usd_points(folder / name).values() for name in ("whole.usdc", "parts.usdc"))
    assert parts == pytest.approx(whole, abs=1e-5)
    assert whole[-1, :, 1].min() < -0.05


def test_a_fabric_is_named_in_any_case_and_changed_by_its_keys():
    assert Body(mesh="a.obj", fabric="Denim").fabric.stretch == (205.0, 1014.0)
    changed = Body(mesh="a.obj", fabric={"like": "denim", "stretch": 50.0})
    assert (changed.fabric.stretch, changed.fabric.density, changed.self_collision) == ((50.0, 50.0), 0.324, True)
    with pytest.raises(ValidationError, match="denim"):
        Body(mesh="a.obj", fabric="denym")
    with pytest.raises(InputError, match="needs a surface"):
        world_of(block(method="cloth"))
