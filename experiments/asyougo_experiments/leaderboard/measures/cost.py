"""Plain cost, which needs no optimum."""

from typing import ClassVar

from asyougo_agents import Agent
from asyougo_experiments.evaluation.trails import total_cost
from asyougo_experiments.leaderboard.measures.base import Measure, as_text
from asyougo_experiments.leaderboard.records import Figure
from asyougo_experiments.leaderboard.suites.suite import Stretch
from asyougo_gym.arrays import Array
from asyougo_gym.problems import Problem
from asyougo_gym.problems.tariff import Tariff


class Cost(Measure):
    """`cost` per step, with the power, outage and relays that it is made of."""

    titles: ClassVar = {
        "cost": "cost (mW)",
        "power_mw": "power (mW)",
        "outage": "outage",
        "relays": "relays",
    }
    percent = ("outage",)

    def simulate(self, agent: Agent, stretch: Stretch) -> dict[str, Array]:
        per_step = self.per_step(self.totals(agent, stretch))
        problem = Problem(stretch.world, stretch.env)
        per_step["cost"] = total_cost(problem, Tariff.of(stretch.world), per_step)
        return {metric: per_step[metric] for metric in self.titles}

    def text(self, metric: str, figure: Figure) -> str:
        return as_text(figure, ".2%" if metric in self.percent else ".3f")

    def meanings(self) -> dict[str, str]:
        return {
            "cost": "Cost is the power, plus the prices of the outage and the relays, per step.",
            "power_mw": "Those three are per step too.",
        }
