"""The programs in examples/ do what they say."""

import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from warpsim import World

EXAMPLES = Path(__file__).parent.parent / "examples"


def example(name, run_name="__main__"):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name=run_name)


def test_the_gripper_holds_the_block_up_with_the_set_force():
    world = example("gripper")["world"]
    assert world.pose("block")[1, 3] == pytest.approx(0.125, abs=0.003)
    assert world.contact_force("right")[0] == pytest.approx(3.0, rel=0.02)
    assert not world.contact_force("table").any()


@pytest.mark.slow
def test_the_fit_finds_both_values_from_five_times_off(folder):
    found = example("fit")
    assert (found["young"], found["damping"]) == pytest.approx((2e6, 0.06), rel=0.02)
    assert found["fit"](found["recorded"], 4e5, 0.012) == pytest.approx([2e6, 0.06], rel=0.02)


@pytest.mark.slow
def test_the_trunk_follows_its_path_when_the_world_is_stepped_with_the_tensions(folder):
    found = example("path")
    world, places = World(found["world"].scene), []
    for tensions in found["tensions"].reshape(3, -1).T:
        for cable, tension in zip(found["CABLES"], tensions, strict=True):
            world.actuate(cable, tension)
        world.step()
        places.append(world.positions("trunk")[found["tip"], [0, 2]])
    assert np.linalg.norm(places - found["path"], axis=1).max() < 0.004
    assert (folder / "path.png").stat().st_size


@pytest.mark.slow
def test_the_throw_lands_the_block_on_its_target_in_a_plain_run(folder):
    found = example("throw")
    block = found["block"].model_copy(update={"velocity": (found["speeds"][0], 0.5, found["speeds"][1])})
    world = World(found["world"].scene.model_copy(update={"body": (block,)}))
    world.step(found["FRAMES"])
    assert len(found["tried"]) < 8
    assert world.positions("block").mean(axis=0)[[0, 2]] == pytest.approx(found["TARGET"], abs=0.01)


@pytest.mark.slow
def test_a_modulus_for_each_element_shows_the_lump(folder):
    found = example("lump")
    moduli, in_lump = found["moduli"], found["in_lump"]
    assert len(moduli) >= 1000 and moduli[in_lump].mean() > 2.5 * moduli[~in_lump].mean()
    middle = np.average(found["centres"], axis=0, weights=(moduli - moduli.min()) ** 4)
    assert middle[[0, 2]] == pytest.approx(found["LUMP"][[0, 2]], abs=0.01)  # the top's moves hardly tell its depth


def test_the_arms_reach_for_their_goals_and_start_again():
    found = example("reach")
    arms, reward = found["arms"], found["reward"]
    assert reward.mean() > -0.04
    seen, reward, failed, out_of_time, _ = arms.step(arms.action_space.sample())
    assert seen in arms.observation_space and not seen[:, 3:6].any()
    assert not (reward.any() or failed.any() or out_of_time.any())


def test_the_environment_passes_gymnasiums_checks():
    """They take a single environment."""
    arms = example("reach", "reach")["Reach"](1)

    class Single(gymnasium.Env):
        action_space, observation_space = arms.single_action_space, arms.single_observation_space

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            return arms.reset(seed=seed)[0][0], {}

        def step(self, action):
            seen, reward, failed, out_of_time, _ = arms.step(action[None])
            return seen[0], float(reward[0]), bool(failed[0]), bool(out_of_time[0]), {}

    check_env(Single(), skip_render_check=True)
    counted = gymnasium.wrappers.vector.RecordEpisodeStatistics(arms)
    counted.reset(seed=1)
    assert [counted.step(np.ones((1, 3))) for _ in range(40)][-1][4]["episode"]["l"] == 40


def test_a_world_that_blew_up_gets_the_worst_reward():
    arms = example("reach", "reach")["Reach"](2)
    arms.reset(seed=0)
    arms.world.set_state("trunk", velocities=np.multiply.outer([0, 1e30], arms.world.positions("trunk")[0]))
    _, reward, failed, *_ = arms.step(np.zeros((2, 3)))
    assert failed.tolist() == [False, True] and reward[1] < 40 * reward[0] < 0
