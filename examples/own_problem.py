"""A problem of your own in one file: relays run on batteries, and the trail ends at a river.

Subclass `Problem`, override what differs from `AsYouGo-v0`, and register it. The same methods
serve the single environment and the vector one, so `walk` is one walker or a batch of them.
"""

import gymnasium as gym
import numpy as np

from asyougo_gym.problems import Problem, register

RIVER = 30  # steps from the sink, where the walk starts
EFFICIENCY = 0.4  # the share of the battery's power that the amplifier transmits


class ToTheRiver(Problem):
    id = "ToTheRiver-v0"
    extras = 1  # one more number in the observation: the share of the way that has been walked

    def __init__(self, scenario, env=None):
        super().__init__(scenario)
        self.action_mw = self.action_mw / EFFICIENCY  # the power that each action is charged

    def observe(self, walk, exact):
        """The usual observation, with our extra number filled in at its end."""
        observation = walk.reading(exact)
        observation[..., -1] = np.minimum(walk.position / RIVER, 1)
        return observation

    def ends_here(self, walk):
        """For the environment: whether the last node must go here, and end the episode."""
        return walk.position >= RIVER

    def at_end(self, observations):
        """For agents: the same, read from a batch of observations."""
        return observations[:, -1] >= 1


register(ToTheRiver)

if __name__ == "__main__":
    WALK_ON = 0
    PLACE = 4  # a relay at the fourth power level

    env = gym.make("ToTheRiver-v0")
    observation, info = env.reset(seed=0)
    cost = 0
    terminated = False
    while not terminated:
        distance = observation[0]  # steps from the last node
        action = PLACE if distance == 2 else WALK_ON
        observation, reward, terminated, truncated, info = env.step(action)
        cost -= reward
    print(f"A relay at every second step reaches the river for {cost:.1f}.")
