"""A Gymnasium vector environment, in which a cable-driven arm reaches for a point. It needs the `gym` extra."""

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

import warpsim

CABLES, MOST_TENSION, FRAMES, STEPS = ("front", "left", "right"), 25.0, 3, 40
FAILURE = -2.0 * STEPS  # worse than any whole episode, or an agent would learn to end it by blowing the world up


class Reach(gymnasium.vector.VectorEnv):
    """An action is the cables' pulls. An observation is the tip's place and velocity, and the way to the goal."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    single_action_space = Box(0.0, 1.0, (3,))
    single_observation_space = Box(-20.0, 20.0, (9,))

    def __init__(self, num_envs: int = 8) -> None:
        self.num_envs = num_envs
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.world = warpsim.World(warpsim.load_scene("trunk", {"body.0.resolution": 12}), worlds=num_envs)
        self._tip = self.world.positions("trunk")[0, :, 1].argmin()
        self._goal, self._steps = np.zeros((num_envs, 3)), np.zeros(num_envs, int)
        self._ended = np.zeros(num_envs, bool)

    def _restart(self, mask: np.ndarray) -> None:
        self.world.reset(mask)
        self._goal[mask] = self.np_random.uniform((-0.15, -0.5, -0.15), (0.15, -0.45, 0.15), (mask.sum(), 3))
        self._steps[mask] = 0

    def _observe(self) -> np.ndarray:
        tip, velocity = self.world.positions("trunk")[:, self._tip], self.world.velocities("trunk")[:, self._tip]
        return np.nan_to_num(np.c_[tip, velocity, self._goal - tip]).clip(-20.0, 20.0).astype(np.float32)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self._restart(np.ones(self.num_envs, bool))
        self._ended[:] = False
        return self._observe(), {}

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict]:
        for cable, pulls in zip(CABLES, np.clip(actions, 0.0, 1.0).T, strict=True):
            self.world.actuate(cable, MOST_TENSION * pulls)
        self.world.step(FRAMES)
        self._steps += 1
        self._restart(self._ended)
        seen, failed, out_of_time = self._observe(), self.world.failed, self._steps >= STEPS
        reward = np.where(failed, FAILURE, -np.linalg.norm(seen[:, 6:].astype(float), axis=1)) * ~self._ended
        self._ended = failed | out_of_time
        return seen, reward, failed, out_of_time, {}


if __name__ == "__main__":
    arms = Reach()
    seen, _ = arms.reset(seed=0)
    angles, pulls = np.radians([0, 120, 240]), np.zeros((arms.num_envs, 3))
    for _ in range(STEPS):  # pull harder on the goal's side
        pulls = (pulls + 0.4 * seen[:, [6, 8]] @ np.array([np.cos(angles), np.sin(angles)])).clip(0.0, 1.0)
        seen, reward, *_ = arms.step(pulls)
    print(f"the tips end {-1000 * reward.mean():.0f} mm from their goals")
