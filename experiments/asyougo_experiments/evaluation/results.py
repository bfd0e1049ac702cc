"""What an evaluation gives: metrics by rollout and checkpoint, and their confidence intervals."""

from dataclasses import dataclass

import numpy as np

from asyougo_experiments.intervals import Interval, mean_interval, ratio_interval, share_interval
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.errors import unknown
from asyougo_gym.solver import Solution

# The metrics that are ratios, as the totals of their numerator and denominator.
_PLANNED = {"over_planned": ("cost", "planned"), "broken": ("broken", "trails")}
_PER_STEP = "cost", "power_mw", "outage", "relays", "returns", "planned"


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One agent's rollouts. Read a metric with `at`, `curve` or `samples`.

    | Metric | Is |
    | --- | --- |
    | `cost`, `power_mw` | In mW per step |
    | `outage`, `relays`, `returns` | Per step |
    | `regret` | In mW, summed over the steps so far |
    | `hop` | The mean length of a hop, in steps |
    | `planned` | The offline optimum's cost per step, up to the last relay |
    | `over_planned` | The agent's cost over the offline optimum's |
    | `broken` | The share of chains with a hop that loses half its packets or more |

    The last three need `planned=True`. A watched value goes by its own name.
    """

    optimum: Solution | None
    """None where there is no exact optimum. Regret is then NaN, and `no_optimum` says why."""
    checkpoints: Array
    """The steps at which metrics were recorded. The last is the end of the rollout."""
    totals: dict[str, Array]
    """Running totals and watched values, shape (paths, checkpoints)."""
    no_optimum: str = ""

    def samples(self, figure: str) -> Array:
        """The metric named `figure` on each rollout, shape (paths, checkpoints).

        `hop` is a ratio of means, so it has only a `curve`.
        """
        if self._is_ratio(figure):
            numerator, denominator = self._parts(figure)
            return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))
        if figure in _PLANNED and figure not in self.totals:
            raise InputError(f"{figure} needs the offline optimum. Pass planned=True to evaluate.")
        if figure not in self.totals or figure == "hop":
            raise InputError(unknown("metric", figure, self.totals.keys() - {"hop"}))
        if figure in _PER_STEP:
            return np.asarray(self.totals[figure] / self.checkpoints)
        return self.totals[figure].copy()

    def curve(self, figure: str) -> Interval[Array]:
        """The mean and 95% confidence interval of the metric named `figure`, at each checkpoint.

        `hop` and `over_planned` are ratios of means.
        """
        if figure == "hop":
            return ratio_interval(self.totals["hop"], self.totals["relays"])
        if not self._is_ratio(figure):
            return mean_interval(self.samples(figure))
        if figure == "broken":
            return share_interval(*self._parts(figure))
        return ratio_interval(*self._parts(figure))

    def at(self, figure: str, step: int | None = None) -> Interval[float]:
        """The metric named `figure` at the checkpoint `step`, by default the last."""
        steps = self.checkpoints.tolist()
        if step is not None and step not in steps:
            raise InputError(
                f"Step {step} is no checkpoint. Pass checkpoints=[{step}] to evaluate."
            )
        column = -1 if step is None else steps.index(step)
        mean, low, high = self.curve(figure)
        return Interval(float(mean[column]), float(low[column]), float(high[column]))

    def overshoot(self, scenario: Scenario, step: int | None = None) -> dict[str, Interval[float]]:
        """How far each of the scenario's constraints (budgets) is exceeded, as a share of it.

        Args:
            scenario: Gives `outage_budget` and `relay_budget`.
            step: A checkpoint, by default the last.
        """
        budgets = {"outage": scenario.outage_budget, "relays": scenario.relay_budget}
        shares = {}
        for metric, budget in budgets.items():
            if budget:
                mean, low, high = self.at(metric, step)
                shares[metric] = Interval(mean / budget - 1, low / budget - 1, high / budget - 1)
        return shares

    def _is_ratio(self, metric: str) -> bool:
        return metric in _PLANNED and "planned" in self.totals

    def _parts(self, ratio: str) -> tuple[Array, Array]:
        numerator, denominator = _PLANNED[ratio]
        return self.totals[numerator], self.totals[denominator]
