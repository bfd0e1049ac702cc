"""The Lagrangian method: prices for the budgets, learned from what the walkers spend."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from asyougo_agents.base import NotApplicable
from asyougo_agents.sb3.vec_env import AsYouGoVecEnv
from asyougo_gym import InputError

_LOG_RANGE = 12.0  # how far a price may go from its start, so that it can come back


class LearnPrices(VecEnvWrapper):
    """Rewards `-(power + outage_price * outage + relay_price * relays)`, and learns the prices.

    A budget's price starts at `full power / budget`, whatever the scenario states, and the solver
    is never asked. With `e` the recent cost per step over the budget, less 1, and at most 1:

        price = start * exp(damping * e + sum over all steps of (rate * e + joint rate * j))

    `j` is the priced overspend of both budgets over the recent power, held within -1 and 1.
    Scaling both prices hardly changes `e`, so without `j` their common level would settle slowly.
    A cost that has no budget is free, as it is to the solver.

    Args:
        venv: An `AsYouGoVecEnv`, or a wrapper of one, whose scenario has a budget.
        rates: For outage, for relays and the joint one, per step of experience.
        damping: The weight of the present excess, which keeps prices from swinging.
        memory: The steps of experience that `e` is a mean over.

    Attributes:
        prices: The present prices of outage and of a relay, in mW.
    """

    def __init__(
        self,
        venv: VecEnv,
        rates: tuple[float, float, float] = (1e-5, 3e-5, 1.5e-5),
        damping: float = 1.0,
        memory: int = 20_000,
    ) -> None:
        super().__init__(venv)
        if not isinstance(paths := venv.unwrapped, AsYouGoVecEnv):
            raise InputError("LearnPrices reads the costs of an AsYouGoVecEnv. Wrap one of those.")
        self._paths = paths
        self._rates, self._damping = np.array(rates) * self.num_envs, damping
        self._share = min(self.num_envs / memory, 1)
        self._asked: tuple[float | None, float | None] | None = None
        self._follow_budgets()

    def _follow_budgets(self) -> None:
        problem = self._paths.envs.problem
        budgets = problem.scenario.outage_budget, problem.scenario.relay_budget
        if budgets == self._asked:
            return
        if budgets == (None, None):
            raise NotApplicable(
                "There are no budgets to learn prices for. Set outage_budget, relay_budget or both."
            )
        if budgets[0] == 0:
            raise InputError("No price keeps an outage_budget of 0. Give one above 0.")
        self._asked, self._learned = budgets, np.array([budget is not None for budget in budgets])
        self._budgets = np.array([budget or 1.0 for budget in budgets])
        self._start = self._learned * problem.action_mw[-1] / self._budgets
        self._recent, self._sum = np.append(problem.action_mw[-1], self._budgets), np.zeros(2)
        self.prices = self._start.copy()

    def reset(self) -> Any:
        """Start new trails. The prices are kept, unless the budgets are new."""
        observations = self.venv.reset()
        self._follow_budgets()
        return observations

    def step_wait(self) -> Any:
        """Charge the step at the present prices, and then move them."""
        self._follow_budgets()
        before = self._paths._steps
        observations, _, dones, infos = self.venv.step_wait()
        if self._paths._steps != before + 1:
            raise InputError("A wrapper inside LearnPrices repeats or skips steps. Put it outside.")
        spent = self._paths.spent
        rewards = -(spent[0] + self.prices @ spent[1:])
        self._recent += self._share * (spent.mean(axis=1) - self._recent)
        over = (self._recent[1:] - self._budgets) * self._learned
        excess = np.minimum(over / self._budgets, 1)
        joint = np.clip(self.prices @ over / self._recent[0], -1, 1)
        moves = self._rates[:2] * excess + self._rates[2] * joint
        self._sum = np.clip(self._sum + moves, -_LOG_RANGE, _LOG_RANGE)
        self.prices = self._start * np.exp(self._sum + self._damping * excess)
        return observations, rewards.astype(np.float32), dones, infos

    def state_dict(self) -> dict[str, Any]:
        """What it has learned.

        Returns:
            `prices`, of outage and a relay in mW; `spent`, the recent power in mW, outage and
            relays per step; and `over`, the sum in each price's exponent.
        """
        return {
            "prices": self.prices.copy(),
            "spent": self._recent.copy(),
            "over": self._sum.copy(),
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`, which holds what `state_dict` gave under the same budgets."""
        self.prices = np.array(state["prices"])
        self._recent = np.array(state["spent"])
        self._sum = np.array(state["over"])
