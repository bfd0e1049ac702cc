"""Change the reward with a wrapper: here, a fine for each hop that loses over 3% of packets."""

import gymnasium as gym

from asyougo_agents import OptAsYouGo

MOST_OUTAGE = 0.03  # the share of packets that a hop may lose without a fine
FINE = 10  # in mW, like every cost
STEPS = 2000


class FineWeakHops(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        # This is the outage of the hop that the action placed, or 0 if it walked on.
        if info["outage"] > MOST_OUTAGE:
            reward -= FINE
        return observation, reward, terminated, truncated, info


env = FineWeakHops(gym.make("AsYouGo-v0"))
agent = OptAsYouGo()  # optimal for the original reward: it knows nothing of the fines

observation, info = env.reset(seed=0)
total_cost = 0.0
for _ in range(STEPS):
    action = agent.act(observation, info)
    observation, reward, terminated, truncated, info = env.step(action)
    total_cost -= reward
print(f"With fines, the old optimum costs {total_cost / STEPS:.2f} per step.")
