"""PyTorch and JAX give the gradient that NumPy does. They need those extras."""

import numpy as np
import pytest

import warpsim
from differences import arm, ramp, world_by

pytestmark = pytest.mark.slow
INPUTS = {"arm.young": 4e5, "cable": ramp(5, 50.0), "arm.velocity": np.array([0.0, 0.3, 0.1])}


def loss_of(trial):
    """It reads the positions twice."""
    lengths = (trial.extent("cable") ** 2).sum()
    return (
        (trial.positions("arm") ** 2).sum() + trial.positions("arm")[-1].sum() + trial.velocities("arm").sum() + lengths
    )


@pytest.fixture(scope="module")
def world():
    return world_by("alpha", arm(cable=[warpsim.Cable(name="cable", points=[(0.0, 0.03, 0.01), (0.49, 0.03, 0.01)])]))


@pytest.fixture(scope="module")
def wanted(world):
    trial = world.rollout(5, INPUTS)
    of_positions = 2.0 * trial.positions("arm")
    of_positions[-1] += 1.0
    return trial.gradient(
        positions={"arm": of_positions},
        velocities={"arm": np.ones_like(of_positions)},
        extents={"cable": 2.0 * trial.extent("cable")},
    )


def test_torch(world, wanted, monkeypatch):
    import torch

    tensors, calls = {key: torch.tensor(value, requires_grad=True) for key, value in INPUTS.items()}, []
    gradient = warpsim.Rollout.gradient
    monkeypatch.setattr(warpsim.Rollout, "gradient", lambda *given, **keys: calls.append(1) or gradient(*given, **keys))
    trial = warpsim.torch.rollout(world, 5, tensors | {"arm.velocity": list(tensors["arm.velocity"])})
    loss_of(trial).backward()
    assert len(calls) == 1
    for key, tensor in tensors.items():
        assert tensor.grad.numpy() == pytest.approx(wanted[key], rel=1e-5, abs=0)


def test_torch_reaches_forces_and_stresses(world):
    import torch

    young = torch.tensor(4e5, dtype=torch.float64, requires_grad=True)
    trial, plain = warpsim.torch.rollout(world, 5, INPUTS | {"arm.young": young}), world.rollout(5, INPUTS)
    readings = {
        ("reactions", "root"): trial.reaction("root"),
        ("actuator_forces", "cable"): trial.actuator_force("cable"),
        ("stresses", "arm"): trial.stress("arm"),
        ("stress_tensors", "arm"): trial.stress("arm", tensor=True),
        ("strains", "arm"): trial.strain("arm"),
    }
    sum(values.square().sum() / values.detach().square().sum() for values in readings.values()).backward()
    arrays = {key: values.detach().numpy() for key, values in readings.items()}
    cotangents = {what: {name: 2.0 * values / np.square(values).sum()} for (what, name), values in arrays.items()}
    assert young.grad.item() == pytest.approx(plain.gradient(**cotangents)["arm.young"], rel=1e-4)


def test_torch_shares_the_memory_of_a_reading(world, monkeypatch):
    made, positions = [], warpsim.Rollout.positions
    monkeypatch.setattr(
        warpsim.Rollout, "positions", lambda *given, **keys: made.append(positions(*given, **keys)) or made[0]
    )
    assert warpsim.torch.rollout(world, 2, {}).positions("arm").data_ptr() == made[0].ptr


@pytest.mark.parametrize("float64", [True, False])
def test_jax(world, wanted, float64):
    import jax

    with jax.enable_x64(float64):
        slopes = jax.grad(lambda inputs: loss_of(warpsim.jax.rollout(world, 5, inputs)))(INPUTS)
    for key, slope in slopes.items():
        assert np.asarray(slope) == pytest.approx(wanted[key], rel=1e-5 if float64 else 2e-3, abs=0)


def test_jax_says_where_it_cannot_run(world):
    import jax

    with pytest.raises(warpsim.InputError, match="cannot run under jit"):
        jax.jit(lambda young: warpsim.jax.rollout(world, 1, {"arm.young": young}).positions("arm"))(4e5)
