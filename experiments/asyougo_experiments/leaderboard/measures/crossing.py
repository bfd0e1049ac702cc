"""The map problem: the cost of a whole episode, over that of its exact optimum."""

from typing import ClassVar

from asyougo_agents import Agent
from asyougo_experiments.evaluation.evaluating import rollouts_for
from asyougo_experiments.leaderboard.measures.base import BROKEN, Column, Measure
from asyougo_experiments.leaderboard.records import Figure
from asyougo_experiments.leaderboard.suites.suite import Stretch
from asyougo_gym.arrays import Array
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.tasks import task_for


class Crossing(Measure):
    """`over_optimum`, with `broken` and `relays` beside it, as in `evaluate`."""

    titles: ClassVar = {"over_optimum": "over optimum", "broken": "broken", "relays": "relays"}
    percent = ("broken",)
    kind = MapProblem
    for_other_kinds = f'It is for the map problem. Add env = "{MapProblem.id}", or rank by gap.'

    def episodes(self) -> str:
        return "episodes"

    def simulate(self, agent: Agent, stretch: Stretch) -> dict[str, Array]:
        rollouts = rollouts_for(task_for(stretch.world, stretch.env), seed=self.suite.walk_seed)
        totals = rollouts.totals(agent, stretch.paths, regret=True)
        # Its regret is a total, and not a curve as in the tracks that rank by it.
        kept = {name: totals[name][:, 0] for name in ("cost", "optimum", "broken", "relays")}
        return kept | {"episode_regret": totals["regret"][:, 0]}

    def derive(self, metrics: dict[str, Array]) -> dict[str, Array]:
        """Each block's `over_optimum` is by the delta method, so their mean is a ratio of means."""
        regret, optimum = metrics["episode_regret"], metrics["optimum"]
        share = regret.mean() / optimum.mean()
        return metrics | {"over_optimum": 1 + share + (regret - share * optimum) / optimum.mean()}

    def text(self, metric: str, figure: Figure) -> str:
        if metric == "broken":
            return f"{figure.mean:.1%}"
        if metric == "relays":
            return f"{figure.mean:.1f}"
        return super().text(metric, figure)

    def summary(self) -> list[Column]:
        return [self.column("over_optimum"), self.column("broken")]

    def meanings(self) -> dict[str, str]:
        return {
            "over_optimum": '"Over optimum" is the mean cost of an episode divided by the optimal '
            "cost, so 1 is perfect.",
            "broken": BROKEN,
            "relays": '"Relays" is how many of the stock were placed.',
        }
