"""Which kind of step a scene takes, and that the user is told."""

import numpy as np
import pytest

import warpsim
from helpers import EXPLICIT, IMPLICIT, WEIGHTLESS, beam, block, brick, world_of
from sheets import cloth
from warpsim import InputError, Plane, Solver, Wind

SOFT = {"young": 1e5, "position": (0, 0.3, 0)}


@pytest.mark.parametrize(
    ("bodies", "keys", "reason"),
    [
        ([block(**SOFT)], {}, ""),
        ([block(**SOFT)], {"solver": Solver(substeps=50)}, ""),
        ([block(**SOFT)], {"collider": []}, "nothing can touch"),
        ([block(**SOFT | {"young": 1e9})], {}, "cheaper"),
        ([block(**SOFT | {"young": 1e6, "poisson": 0.499})], {}, "cheaper"),
        ([beam(position=(0.5, 1, 0))], {}, "cheaper"),
        ([block(modes=6, **SOFT)], {}, "few unknowns"),
        ([block(**SOFT), block(name="prop", modes=0, position=(1, 1, 0))], {}, ""),
        ([block(**SOFT), *(block(name=f"b{x}", modes=0, position=(x, 1, 0)) for x in (1, 2))], {}, "would rock"),
        ([block(**SOFT)], {"solver": IMPLICIT}, "names an integrator"),
        ([block(**SOFT)], {"solver": Solver(hessian="scalar")}, "solver.hessian"),
        ([block(**SOFT)], {"solver": Solver(tolerance=0.01)}, "solver.tolerance"),
        ([block(**SOFT)], {"wind": Wind()}, "wind"),
        ([block(**SOFT), cloth(position=(2, 1, 0))], {}, ""),
        ([cloth(self_collision=False)], {"collider": [], "wind": Wind()}, ""),
        ([cloth(fabric={"bend": 1e3})], {}, "cheaper"),
        ([block(domains=2, **SOFT), cloth(position=(2, 1, 0))], {}, "method 'substructure'"),
        ([block(**SOFT), block(name="other", **SOFT | {"position": (0.1, 0.33, 0.02)})], {}, "start in one another"),
    ],
)
def test_the_step_is_chosen_by_cost_and_by_what_it_can_do(bodies, keys, reason):
    seen = world_of(*bodies, **{"collider": [Plane()]} | keys).inspector
    assert seen.step_summary.startswith("explicit") == (not reason)
    assert reason in seen.step_reason


def test_small_steps_that_are_asked_for_are_refused_by_name_where_they_cannot_serve():
    with pytest.raises(InputError, match=r"solver.integrator: small steps do not serve restitution; remove solver"):
        world_of(block(restitution=0.5), solver=EXPLICIT)


def test_the_summary_says_which_was_taken(cli):
    assert "explicit, 20 small steps a frame" in cli("run", "piglet", "--frames", 1)[2]
    assert "alpha, 2 implicit steps a frame, since nothing can touch" in cli("run", "cantilever", "--frames", 1)[2]


@pytest.mark.parametrize("method", ["projective", "particles", "modal"])
@pytest.mark.parametrize("solvers", [(EXPLICIT, IMPLICIT), (IMPLICIT, EXPLICIT)])
def test_a_snapshot_goes_on_under_the_other_kind_of_step(method, solvers):
    """As when a slider makes a body stiffer."""
    body = brick(method=method, velocity=(1, 2, 0), angular_velocity=(0, 1, 2), **SOFT)
    first, second = (
        warpsim.World(warpsim.Scene(body=[body], collider=[Plane()], gravity=WEIGHTLESS, solver=own)) for own in solvers
    )
    first.step(10)
    second.restore(first.snapshot())
    for world in (first, second):
        world.step(15)
    assert np.abs(second.positions("block") - first.positions("block")).max() < 0.003


@pytest.mark.parametrize("method", ["projective", "modal"])
def test_a_hard_prop_in_a_soft_heap_is_named_with_its_cure(caplog, method):
    heap = [block(name=f"toy{index}", young=5e4, position=(0.3 * index, 0.2, 0)) for index in range(3)]
    world = world_of(*heap, block(name="prop", young=1e9, method=method, position=(0, 1, 0)), collider=[Plane()])
    is_slowed = method == "projective"
    assert bool(world.inspector.step_reason) == is_slowed
    assert ("body.prop: it alone is too stiff for small steps" in caplog.text) == is_slowed
