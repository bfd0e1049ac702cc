"""Cumulative regret: what an agent loses to the optimal policy as it learns."""

from typing import ClassVar

from asyougo_agents import Agent
from asyougo_experiments.leaderboard.measures.base import Column, Measure, as_text
from asyougo_experiments.leaderboard.records import Figure
from asyougo_experiments.leaderboard.suites.suite import Stretch
from asyougo_experiments.leaderboard.suites.tracks import Case
from asyougo_gym.arrays import Array


class Regret(Measure):
    """`regret` at the last step, and `early_regret` at the suite's `early`. Both are in mW."""

    titles: ClassVar = {"regret": "regret (mW)", "early_regret": "early regret (mW)"}
    least_gap = 1.0

    def check(self, case: Case) -> None:
        super().check(case)
        self.require_optimum(case)

    def simulate(self, agent: Agent, stretch: Stretch) -> dict[str, Array]:
        """The whole curve, shape (episodes, checkpoints), which both metrics are read from."""
        return {"regret": self.totals(agent, stretch, regret=True)["regret"]}

    def text(self, metric: str, figure: Figure) -> str:
        return as_text(figure, ",.1f" if figure.mean < 100 else ",.0f")

    def columns(self) -> list[Column]:
        steps, early = self.suite.steps, self.suite.early
        return [
            self.column("regret")._replace(title=f"regret at {steps:,}"),
            self.column("early_regret")._replace(title=f"regret at {early:,}", meaning=""),
            Column(f"rank at {early:,}", lambda entry: str(entry.early_rank or "")),
        ]

    def meanings(self) -> dict[str, str]:
        loss = "is the cost in mW that an agent loses to the optimal policy"
        combined = ""
        if len(self.track.cases) > 1:
            combined = f" Cases are combined by their {self.track.average} mean."
        return {
            "regret": f"Regret {loss}, over all steps.{combined}",
            "early_regret": f"Early regret {loss}, up to step {self.suite.early:,}.{combined}",
        }
