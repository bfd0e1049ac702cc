"""Whole chains, against the offline optimum: the cheapest chain with hindsight of every link."""

from typing import ClassVar

from asyougo_agents import Agent
from asyougo_experiments.evaluation.trails import total_cost
from asyougo_experiments.hindsight import HINDSIGHT
from asyougo_experiments.leaderboard.measures.base import BROKEN, Column, Measure
from asyougo_experiments.leaderboard.records import Entry, Figure
from asyougo_experiments.leaderboard.suites.suite import Stretch
from asyougo_gym.arrays import Array
from asyougo_gym.problems import STEP_BACK, Problem
from asyougo_gym.problems.tariff import Tariff

_STEPS_PER_RETURN = 2  # back, and forward again


class Chains(Measure):
    """`over_planned` and `broken`, as in `evaluate`, with the mean `hop` in steps."""

    titles: ClassVar = {"over_planned": "over planned", "broken": "broken", "hop": "hop (steps)"}
    percent = ("broken",)

    def simulate(self, agent: Agent, stretch: Stretch) -> dict[str, Array]:
        tariff = Tariff.of(stretch.world)
        totals = self.totals(agent, stretch, planned=True)
        per_step = self.per_step(totals)
        kept = ["planned", "relays", "returns"]
        metrics = {key: per_step[key] for key in kept if key in totals}
        metrics["cost"] = total_cost(Problem(stretch.world, stretch.env), tariff, per_step)
        metrics["broken"] = totals["broken"][:, -1] / totals["trails"][:, -1]
        return metrics

    def derive(self, metrics: dict[str, Array]) -> dict[str, Array]:
        derived = {name: values for name, values in metrics.items() if name != "relays"}
        derived["over_planned"] = metrics["cost"] / metrics["planned"]
        derived["hop"] = 1 / metrics["relays"]
        return derived

    def text(self, metric: str, figure: Figure) -> str:
        if metric == "hop":
            return f"{figure.mean:.2f}"
        if metric == "broken" and self.track.rank_by != "broken":
            return f"{figure.mean:.1%}"
        return super().text(metric, figure)

    def columns(self) -> list[Column]:
        return [*super().columns(), *self._walking()]

    def summary(self) -> list[Column]:
        return [self.column("over_planned"), self.column("broken"), *self._walking()]

    def meanings(self) -> dict[str, str]:
        ratio = f'"Over planned" is the cost divided by that of the offline optimum. {HINDSIGHT}'
        return {"over_planned": ratio, "broken": BROKEN}

    def _walking(self) -> list[Column]:
        """One more column, where the walker may step back."""
        if self.track.env != STEP_BACK:
            return []
        meaning = "Costs include return_price for each step back."
        return [Column("extra walking", _extra_walking, meaning)]


def _extra_walking(entry: Entry) -> str:
    returns = entry.figures.get("returns")
    return f"{_STEPS_PER_RETURN * returns.mean:.0%}" if returns else ""
