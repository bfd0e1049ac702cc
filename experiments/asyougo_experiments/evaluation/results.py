"""What a walk gives: figures by path and checkpoint."""

from dataclasses import dataclass

import numpy as np

from asyougo_experiments.intervals import Interval, mean_interval, ratio_interval, share_interval
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.errors import unknown
from asyougo_gym.solver import Solution

_PLANNED = {"over_planned": ("cost", "planned"), "broken": ("broken", "trails")}


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One agent's walks. `cost`, `power_mw` and `outage` are per step; `regret` is a total."""

    optimum: Solution | None
    """None where there is no exact optimum. Regret is then NaN, and `no_optimum` says why."""
    checkpoints: Array
    """The steps at which figures were taken. The last is the end of the walk."""
    totals: dict[str, Array]
    """Running totals and watched values, by path and checkpoint."""
    no_optimum: str = ""

    def samples(self, figure: str) -> Array:
        """A figure on each path at each checkpoint. `hop` is a ratio, and has only a `curve`.

        Args:
            figure: `cost` or `power_mw` in mW per step, `outage`, `relays` or `returns` per step,
                `regret` in mW, or a watched name. With `planned=True` also: `planned`, the cost
                per step of the planned chain to the last relay; `over_planned`, the cost over
                that; and `broken`, the share of trails with a hop that loses half its packets.

        Returns:
            Shape (paths, checkpoints).
        """
        if figure in _PLANNED and "planned" not in self.totals and figure not in self.totals:
            raise InputError(f"{figure} needs the planned chain. Pass planned=True to evaluate.")
        if figure in _PLANNED and "planned" in self.totals:
            above, below = (self.totals[key] for key in _PLANNED[figure])
            return np.asarray(above / np.where(below > 0, below, np.nan))
        if figure not in self.totals or figure == "hop":
            raise InputError(unknown("figure", figure, self.totals.keys() - {"hop"}))
        per_step = figure in ("cost", "power_mw", "outage", "relays", "returns", "planned")
        return np.asarray(self.totals[figure] / (self.checkpoints if per_step else 1))

    def curve(self, figure: str) -> Interval[Array]:
        """A figure's mean and 95% interval at each checkpoint.

        Args:
            figure: As for `samples`, or `hop` in steps. `over_planned` is a ratio of means.
        """
        if figure == "hop":
            return ratio_interval(self.totals["hop"], self.totals["relays"])
        if figure in _PLANNED and "planned" in self.totals:
            interval = share_interval if figure == "broken" else ratio_interval
            return interval(*(self.totals[key] for key in _PLANNED[figure]))
        return mean_interval(self.samples(figure))

    def at(self, figure: str, step: int | None = None) -> Interval[float]:
        """A figure at one checkpoint, by default the end.

        Args:
            figure: As for `curve`.
            step: A checkpoint, by default the last.
        """
        steps = self.checkpoints.tolist()
        if step is not None and step not in steps:
            raise InputError(
                f"Step {step} is no checkpoint. Pass checkpoints=[{step}] to evaluate."
            )
        column = -1 if step is None else steps.index(step)
        return Interval(*(float(values[column]) for values in self.curve(figure)))

    def overshoot(self, scenario: Scenario, step: int | None = None) -> dict[str, Interval[float]]:
        """How far each of the scenario's budgets is exceeded, as a share of it.

        Args:
            scenario: Gives the budgets.
            step: A checkpoint, by default the last.
        """
        budgets = {"outage": scenario.outage_budget, "relays": scenario.relay_budget}
        return {
            figure: Interval(*(value / budget - 1 for value in self.at(figure, step)))
            for figure, budget in budgets.items()
            if budget
        }
