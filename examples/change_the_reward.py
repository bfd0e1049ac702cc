"""Change the reward with a wrapper: here, a fine for each hop that loses over 3% of packets."""

import gymnasium as gym

from asyougo_agents import OptAsYouGo


class FineWeakHops(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward - 10 * (info["outage"] > 0.03), terminated, truncated, info


env, agent = FineWeakHops(gym.make("AsYouGo-v0")), OptAsYouGo()
observation, info = env.reset(seed=0)
total = 0.0
for _ in range(2000):
    observation, reward, terminated, truncated, info = env.step(agent.act(observation, info))
    total += reward
print(f"With fines, the old optimum costs {-total / 2000:.2f} per step.")
