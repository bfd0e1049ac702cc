"""The Lagrangian method for constrained RL, as a wrapper that sets the rewards.

A budget is a constraint on the outage per step or on the relays per step. Its price is its
Lagrange multiplier, which rises while the policy is over the budget and falls while it is under.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from asyougo_agents.base import NotApplicable
from asyougo_agents.sb3.vec_env import AsYouGoVecEnv
from asyougo_gym import InputError

# The bound on the integral term of a log price, so that it can come back (anti-windup).
_LOG_RANGE = 12.0


class LearnPrices(VecEnvWrapper):
    """Learns the Lagrange multipliers, or prices, of the scenario's constraints, or budgets.

        reward = -(power + outage_price * outage + relay_price * relays)

    A proportional-integral (PI) controller sets the logarithm of each price. With `used` the
    recent outage or relays per step, and `power` the recent power per step, at every step:

        excess    = min(used / budget - 1, 1)
        joint     = clip(sum over both budgets of price * (used - budget) / power, -1, 1)
        integral += rate * excess + joint rate * joint
        price     = start * exp(integral + damping * excess)

    Scaling both prices hardly changes `excess`, so without `joint` their common level would settle
    slowly. `start` is `full power / budget`, whatever prices the scenario states, and the solver
    is never asked. A cost that has no budget is free, as it is to the solver.

    Args:
        venv: An `AsYouGoVecEnv`, or a wrapper of one, whose scenario has a budget.
        rates: For outage, for relays and the joint one, per step of experience.
        damping: The weight of the present excess, which keeps prices from swinging.
        memory: The steps of experience that `used` and `power` are means over.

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
        paths = venv.unwrapped
        if not isinstance(paths, AsYouGoVecEnv):
            raise InputError("LearnPrices reads the costs of an AsYouGoVecEnv. Wrap one of those.")
        self._paths = paths
        self._rates = np.array(rates) * self.num_envs  # one call is `num_envs` steps of experience
        self._damping = damping
        self._share = min(self.num_envs / memory, 1)  # the weight of one call in the recent means
        self._asked: tuple[float | None, float | None] | None = None  # the budgets last seen
        self._follow_budgets()

    def _follow_budgets(self) -> None:
        """Start the controller afresh, if the scenario's budgets have changed."""
        problem = self._paths.envs.problem
        budgets = problem.scenario.outage_budget, problem.scenario.relay_budget
        if budgets == self._asked:
            return
        if budgets == (None, None):
            raise NotApplicable(
                "There are no budgets to learn prices for. Set outage_budget, relay_budget or both."
            )
        if problem.scenario.outage_budget == 0:
            raise InputError("No price keeps an outage_budget of 0. Give one above 0.")
        self._asked = budgets
        full_power_mw = problem.action_mw[-1]
        # These arrays hold outage first, and then relays.
        self._has_budget = np.array([budget is not None for budget in budgets])
        self._budgets = np.array([budget or 1.0 for budget in budgets])  # 1 only to divide by
        self._start = np.where(self._has_budget, full_power_mw / self._budgets, 0.0)
        self._integral = np.zeros(2)
        # The recent power, outage and relays per step. It starts with no excess.
        self._recent = np.append(full_power_mw, self._budgets)
        self.prices = self._start.copy()

    def reset(self) -> Any:
        """Start new episodes. The prices are kept, unless the budgets are new."""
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
        spent = self._paths.spent  # power, outage and relays, (3, num_envs)
        power_mw = spent[0]
        outage_and_relays = spent[1:]
        rewards = -(power_mw + self.prices @ outage_and_relays)
        self._recent += self._share * (spent.mean(axis=1) - self._recent)
        self._update_prices()
        return observations, rewards.astype(np.float32), dones, infos

    def _update_prices(self) -> None:
        """One step of the controller, as in the class's docstring."""
        power_mw = self._recent[0]
        used = self._recent[1:]
        over_budget = np.where(self._has_budget, used - self._budgets, 0.0)
        excess = np.minimum(over_budget / self._budgets, 1)
        joint = np.clip(self.prices @ over_budget / power_mw, -1, 1)

        own_rates = self._rates[:2]
        joint_rate = self._rates[2]
        change = own_rates * excess + joint_rate * joint
        self._integral = np.clip(self._integral + change, -_LOG_RANGE, _LOG_RANGE)
        self.prices = self._start * np.exp(self._integral + self._damping * excess)

    def state_dict(self) -> dict[str, Any]:
        """What it has learned.

        Returns:
            `prices`, of outage and a relay in mW; `spent`, the recent power in mW, outage and
            relays per step; and `over`, the integral term of each log price.
        """
        return {
            "prices": self.prices.copy(),
            "spent": self._recent.copy(),
            "over": self._integral.copy(),
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`, which holds what `state_dict` gave under the same budgets."""
        self.prices = np.array(state["prices"])
        self._recent = np.array(state["spent"])
        self._integral = np.array(state["over"])
