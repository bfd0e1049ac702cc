"""The optimality gap: how far an agent's cost per step is above the optimum's."""

from typing import ClassVar

from asyougo_agents import Agent, NotApplicable
from asyougo_agents.users.loading import AgentError, blame
from asyougo_experiments.leaderboard.measures.base import Column, Measure, as_text
from asyougo_experiments.leaderboard.records import Figure
from asyougo_experiments.leaderboard.suites.suite import Stretch
from asyougo_experiments.leaderboard.suites.tracks import Case
from asyougo_gym.arrays import Array
from asyougo_gym.solver import NotExact, score, solve

_EXACT_DIGITS = 7  # the precision of the solver's integrals


class Gap(Measure):
    """`gap`: exact for a policy with no memory, and else its regret per step over the optimum."""

    titles: ClassVar = {"gap": "above optimum"}
    percent = ("gap",)

    def check(self, case: Case) -> None:
        super().check(case)
        self.require_optimum(case)

    def exactly(self, agent: Agent, stretch: Stretch) -> dict[str, float] | None:
        if getattr(agent, "stationary", False) is not True:
            return None
        with blame("The agent's reset"):
            agent.reset()
        try:
            with blame("act"):
                cost = score(agent, stretch.world, env=stretch.env).cost
        except NotExact:
            return None
        except NotApplicable as error:  # once it is asked to act, it is too late to decline
            raise AgentError(f"act raised NotApplicable: {error}") from error
        gap = round(cost / _optimal_cost(stretch) - 1, _EXACT_DIGITS)
        return {"gap": gap + 0.0}  # which turns -0.0 into 0.0

    def simulate(self, agent: Agent, stretch: Stretch) -> dict[str, Array]:
        per_step = self.per_step(self.totals(agent, stretch, regret=True))
        return {"gap": per_step["regret"] / _optimal_cost(stretch)}

    def text(self, metric: str, figure: Figure) -> str:
        is_exact = figure.low == figure.high
        return f"{figure.mean:z.2%}" if is_exact else as_text(figure, ".2%")

    def columns(self) -> list[Column]:
        method = Column("method", lambda entry: "exact" if entry.exact else "simulated")
        return [self.column("gap"), method]

    def meanings(self) -> dict[str, str]:
        return {
            "gap": '"Above optimum" is the extra cost per step, as a share of the optimal cost.'
        }


def _optimal_cost(stretch: Stretch) -> float:
    return solve(stretch.world, env=stretch.env).cost
