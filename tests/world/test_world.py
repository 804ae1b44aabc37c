import numpy as np
import pytest
import warp as wp

from helpers import WEIGHTLESS, beam, block, five_methods, trajectory, world_of
from warpsim import Flesh, InputError, Lattice, Material, Plane, Scene, Solver, Wind, World


def same(a, b, device):
    """A GPU sums in any order."""
    return np.array_equal(a, b) if device == "cpu" else np.allclose(a, b, atol=1e-4)


def busy_world(**keys):
    return world_of(
        block(position=(2, -0.35, 0), rotation=(5, 0, 20)), beam(), collider=[Plane(point=(0, -0.5, 0))], **keys
    )


@pytest.mark.parametrize("linear", ["cholesky", "cg"])
def test_graph_replay_equals_eager_stepping(device, linear):
    replayed, eager = (trajectory(busy_world(graph=graph, solver=Solver(linear=linear)), 10) for graph in (True, False))
    assert same(replayed, eager, device)


def test_a_restored_world_steps_in_lockstep(device):
    world, other = busy_world(), busy_world()
    world.step(12)
    other.step(3)
    other.restore(world.snapshot())
    assert other.frame == 12
    assert same(trajectory(world, 10), trajectory(other, 10), device)


@pytest.mark.parametrize("linear", ["cholesky", "cg"])
def test_all_methods_together_replay_and_restore(device, linear):
    scene = Scene(body=five_methods(), collider=[Plane(point=(0, -0.2, 0))], solver=Solver(linear=linear), wind=Wind())
    replayed, eager = World(scene), World(scene, graph=False)
    replayed.step(20)
    eager.restore(replayed.snapshot())
    for world in (replayed, eager):
        world.step(4)
    assert len(replayed._model.stepper.contact.pressing_points())
    assert all(same(replayed.positions(name), eager.positions(name), device) for name in eager.bodies)


@pytest.mark.parametrize(
    ("first", "solver", "during", "after"),
    [(0, Solver(tolerance=0.01), 1e-3, 1e-3), (1, Solver(), 1e-6, 1e-6), (1, Solver(iterations=10), 1e-4, 1e-6)],
    ids=["five", "four", "unconverged"],
)
def test_floating_methods_keep_their_momentum_through_collisions(device, first, solver, during, after):
    """A lattice floats once its only bone is soft and slack. It alone keeps momentum no better than it converges."""
    character, *others = five_methods()
    loose = {
        "lattice": Lattice(raw=True, preroll=0),
        "flesh": (Flesh(joints="*", soft_bone=True, softness=1e6),),
        "material": Material(young=1e11, damping=0.0),
    }
    others[-1] = others[-1].model_copy(update={"velocity": (0.0, -3.0, 0.0)})
    bodies = [character.model_copy(update=loose), *others][first:]
    world = world_of(*bodies, gravity=WEIGHTLESS, solver=solver)
    start = world.measure().momentum
    for _ in range(40):
        world.step()
        lost = np.linalg.norm(world.measure().momentum - start) / np.linalg.norm(start)
        assert lost < during
    assert lost < after
    assert world.velocities(bodies[0].name)[:, 1].mean() < -0.5


def test_a_snapshot_of_other_bodies_is_refused():
    with pytest.raises(InputError, match="other bodies"):
        world_of(beam()).restore(world_of(block()).snapshot())


def test_positions_come_as_numpy_and_warp_arrays(device):
    world = world_of(block(velocity=(1, 2, 3)), gravity=WEIGHTLESS)
    on_device, before = world.device_positions("block"), world.positions("block")
    world.step(30)
    assert isinstance(on_device, wp.array) and str(on_device.device) == device
    assert on_device.numpy() == pytest.approx(before + np.array([0.5, 1.0, 1.5]), abs=1e-5)
    assert world.velocities("block") == pytest.approx(np.tile([1, 2, 3], (64, 1)), abs=1e-4)
    with pytest.raises(InputError, match="did you mean 'block'"):
        world.positions("blok")
