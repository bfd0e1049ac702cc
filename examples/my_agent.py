"""Your own agent. Run this file, or: asyougo evaluate examples/my_agent.py:MyAgent"""

import numpy as np

from asyougo_experiments.evaluation import evaluate


class MyAgent:
    """Places at the cheapest power, and grows less choosy with distance."""

    def __init__(self, scenario):
        self.powers_mw = 10 ** (np.array(scenario.powers_dbm) / 10)
        self.outage_price = scenario.outage_price

    def reset(self, num_paths=1, seed=None):
        """A learner would forget here, and set up one row of state for each path."""

    def act(self, observations, info):
        costs = self.powers_mw + self.outage_price * observations[:, 1:]
        distance, may_walk = observations[:, 0], info["action_mask"][:, 0] == 1
        walk = may_walk & (costs.min(axis=1) > 2 * (distance - 1) ** 2)
        return np.where(walk, 0, 1 + costs.argmin(axis=1))


if __name__ == "__main__":
    regret = evaluate(MyAgent, paths=100, steps=1000).at("regret")
    print(f"Regret after 1,000 steps: {regret.text('.1f')}")
