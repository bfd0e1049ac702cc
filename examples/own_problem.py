"""A problem of your own in one file: relays run on batteries, and the trail ends at a river."""

import gymnasium as gym
import numpy as np

from asyougo_gym.problems import Problem, register

RIVER = 30  # steps from the sink


class ToTheRiver(Problem):
    id, extras = "ToTheRiver-v0", 1

    def __init__(self, scenario, env=None):
        super().__init__(scenario)
        self.action_mw = self.action_mw / 0.4  # the amplifier is 40% efficient

    def observe(self, walk, exact):
        observation = walk.reading(exact)
        observation[..., -1] = np.minimum(walk.position / RIVER, 1)
        return observation

    def ends_here(self, walk):
        return walk.position >= RIVER

    def at_end(self, observations):
        return observations[:, -1] >= 1


register(ToTheRiver)

if __name__ == "__main__":
    env, cost, ended = gym.make("ToTheRiver-v0"), 0, False
    observation, _ = env.reset(seed=0)
    while not ended:
        observation, reward, ended, _, _ = env.step(4 if observation[0] == 2 else 0)
        cost -= reward
    print(f"A relay at every second step reaches the river for {cost:.1f}.")
