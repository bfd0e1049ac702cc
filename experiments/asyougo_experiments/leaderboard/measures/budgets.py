"""Constrained problems: the least power, within budgets for outage and relays per step."""

from typing import ClassVar

import numpy as np

from asyougo_agents import Agent
from asyougo_experiments.leaderboard.measures.base import Column, Measure, as_text
from asyougo_experiments.leaderboard.records import Entry, Figure
from asyougo_experiments.leaderboard.suites.suite import Stretch
from asyougo_experiments.leaderboard.suites.tracks import Case
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.solver import solve


class StatedBudgets(Measure):
    """`power_mw`, and by what share each of the scenario's own budgets is overshot."""

    titles: ClassVar = {
        "power_mw": "power (mW)",
        "outage_overshoot": "outage over",
        "relays_overshoot": "relays over",
    }
    percent: ClassVar[tuple[str, ...]] = ("outage_overshoot", "relays_overshoot")
    violations: ClassVar[tuple[str, ...]] = ("outage_overshoot", "relays_overshoot")

    def check(self, case: Case) -> None:
        if case.draw == "budgets":
            raise InputError('With draw = "budgets", rank by power_gap.')
        if not (case.world.outage_budget and case.world.relay_budget):
            raise InputError(
                'rank_by = "power_mw" needs an outage_budget and a relay_budget above 0 in its '
                "world. Add them, or rank by cost."
            )

    def simulate(self, agent: Agent, stretch: Stretch) -> dict[str, Array]:
        per_step = self.per_step(self.totals(agent, stretch))
        return {
            "power_mw": per_step["power_mw"],
            "outage_overshoot": per_step["outage"] / stretch.world.outage_budget - 1,
            "relays_overshoot": per_step["relays"] / stretch.world.relay_budget - 1,
        }

    def text(self, metric: str, figure: Figure) -> str:
        return as_text(figure, "+.1%" if metric in self.percent else ".3f")

    def columns(self) -> list[Column]:
        return [*self.summary(), *super().columns()]

    def summary(self) -> list[Column]:
        return [Column("kept", _kept, self.meanings()["kept"])]

    def meanings(self) -> dict[str, str]:
        return {
            "kept": f"An agent has kept its budgets if it is within {self.suite.tolerance:.0%} of "
            "both in every case.",
            "power_mw": "Those agents rank by power, and the rest by their worst overshoot.",
        }


class DrawnBudgets(StatedBudgets):
    """`power_gap`, the power above the optimum's, where each block has a channel and budgets."""

    titles: ClassVar = {
        "power_gap": "power above optimum",
        "outage_excess": "outage excess",
        "relays_excess": "relays excess",
    }
    percent = ("power_gap", "outage_excess", "relays_excess")
    violations = ("outage_excess", "relays_excess")

    def check(self, case: Case) -> None:
        if case.draw != "budgets":
            raise InputError('rank_by = "power_gap" needs draw = "budgets". Or rank by power_mw.')
        self.require_optimum(case)
        # The budgets are drawn for the forest's radio, whose optimum is then the yardstick.
        prices = {"outage_price": case.world.outage_price, "relay_price": case.world.relay_price}
        if case.world != Scenario(**prices) or self.track.env != AS_YOU_GO:
            raise InputError(
                f'draw = "budgets" is for {AS_YOU_GO}, and a world that sets only the two prices. '
                "For another, state its budgets and rank by power_mw."
            )

    def simulate(self, agent: Agent, stretch: Stretch) -> dict[str, Array]:
        metrics = super().simulate(agent, stretch)
        assert stretch.priced
        metrics["power_gap"] = metrics["power_mw"] / solve(stretch.priced).power_mw - 1
        return metrics

    def derive(self, metrics: dict[str, Array]) -> dict[str, Array]:
        # Slack on one channel makes up for nothing on another.
        return metrics | {
            "outage_excess": np.maximum(metrics["outage_overshoot"], 0),
            "relays_excess": np.maximum(metrics["relays_overshoot"], 0),
        }

    def text(self, metric: str, figure: Figure) -> str:
        return as_text(figure, ".1%" if metric in self.violations else "+.1%")

    def meanings(self) -> dict[str, str]:
        return {
            "kept": f"An agent has kept its budgets if its mean excess over {self.suite.terrains} "
            f"channels, with slack counted as 0, is within {self.suite.tolerance:.0%} on both.",
            "power_gap": "Those agents rank by power, and the rest by excess.",
        }


def _kept(entry: Entry) -> str:
    return "yes" if entry.keeps_budgets else "no"
