"""Your own agent. Run this file, or: asyougo evaluate examples/my_agent.py:MyAgent

An agent is a class with `reset` and `act`. It acts in many parallel environments at once, called
paths, so it gets a row of observations for each and returns an action for each.
"""

import numpy as np

from asyougo_experiments.evaluation import evaluate

WALK_ON = 0  # action k, from 1, places a relay at the k-th power level


class MyAgent:
    """Places a relay if the link is cheap enough, and grows less choosy with distance."""

    def __init__(self, scenario):
        self.powers_mw = 10 ** (np.array(scenario.powers_dbm) / 10)
        self.outage_price = scenario.outage_price  # the cost in mW of losing every packet

    def reset(self, num_paths=1, seed=None):
        """A learner would forget here, and set up one row of state for each path."""

    def act(self, observations, info):
        distance = observations[:, 0]  # steps from the last node
        outages = observations[:, 1:]  # the probability of losing a packet, at each power level

        costs = self.powers_mw + self.outage_price * outages  # (paths, levels), in mW
        place_at_cheapest_power = 1 + costs.argmin(axis=1)

        threshold = 2 * (distance - 1) ** 2  # in mW. A guess: try to do better
        too_costly = costs.min(axis=1) > threshold
        may_walk_on = info["action_mask"][:, WALK_ON] == 1  # false at the longest allowed hop
        return np.where(too_costly & may_walk_on, WALK_ON, place_at_cheapest_power)


if __name__ == "__main__":
    results = evaluate(MyAgent, paths=100, steps=1000)
    regret = results.at("regret")  # the cost above the optimal policy's: a mean and its interval
    print(f"Regret after 1,000 steps: {regret.text('.1f')}")
