"""Rollouts on a map, each of which is one whole episode. Metrics are for the episode."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from asyougo_agents import Agent
from asyougo_experiments.evaluation.results import Evaluation
from asyougo_experiments.evaluation.rollouts import DEFAULT_STEPS, Rollouts
from asyougo_experiments.evaluation.walking import AgentLoop
from asyougo_experiments.intervals import Interval, ratio_interval, share_interval
from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import unknown
from asyougo_gym.ground import Simulated
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.routes import BROKEN

_TOTALS = "cost", "regret", "optimum", "broken", "relays", "power_mw", "outage"
METRICS = "over_optimum", *_TOTALS, "hop"
# Rollouts run in batches, which bounds memory.
_MOST_AT_ONCE = 1024
_VALUES_AT_ONCE = 16_000_000  # of the solver's, which is 128 MB
_EFFORT_PER_EPISODE = 4  # on a learning curve


@dataclass(frozen=True, eq=False)
class MapEvaluation(Evaluation):
    """One agent's episodes on a map. Every metric is for a whole episode.

    | Metric | Is |
    | --- | --- |
    | `over_optimum` | Cost over the optimum's, as `1 + mean regret / mean optimum` |
    | `cost`, `regret`, `optimum`, `power_mw` | In mW |
    | `broken` | The share of chains with a hop that loses half its packets or more |
    | `relays` | How many were placed, without the source's node |
    | `outage` | Summed over the hops |
    | `hop` | The mean length of a hop, in steps walked |

    Each episode has an optimum of its own, so the attribute `optimum` is None.
    """

    def samples(self, figure: str) -> Array:
        """The metric named `figure` in each episode, shape (paths, 1)."""
        if figure in ("over_optimum", "hop"):
            numerator, denominator = self._parts(figure)
            return np.asarray(numerator / denominator)
        if figure not in self.totals:
            raise InputError(unknown("metric", figure, {*METRICS, *self.totals}))
        return self.totals[figure].copy()

    def curve(self, figure: str) -> Interval[Array]:
        """Its mean and 95% confidence interval. `over_optimum` and `hop` are ratios of means."""
        if figure == "broken":
            return share_interval(self.totals["broken"], np.ones_like(self.totals["broken"]))
        if figure in ("over_optimum", "hop"):
            return ratio_interval(*self._parts(figure))
        return super().curve(figure)

    def _parts(self, ratio: str) -> tuple[Array, Array]:
        totals = self.totals
        if ratio == "hop":
            return totals["hop"], totals["relays"] + 1
        # Regret stands in for the cost less the optimum: it has the same mean, and far less noise.
        return totals["optimum"] + totals["regret"], totals["optimum"]


class MapRollouts(Rollouts[MapProblem]):
    """Each is one whole episode, with an optimum of its own. Settings for trails do not apply."""

    autoreset_mode = "Disabled"  # so that no next episode is solved in vain
    derived_metric = "over_optimum"

    def __post_init__(self) -> None:
        if self.ground is not Simulated:
            self.task.make_ground(self.ground)  # which refuses it
        asked = self.steps
        super().__post_init__()
        is_given = {
            "steps": asked not in (DEFAULT_STEPS, self.steps),
            "planned": self.planned,
            "checkpoints": self.checkpoints is not None and list(self.checkpoints),
        }
        if ignored := [name for name, given in is_given.items() if given]:
            warnings.warn(
                f"Ignoring {' and '.join(ignored)}: under {self.task.id} each rollout is one whole "
                f"episode, of {self.steps} steps.",
                stacklevel=5,
            )
        self.solver_size = self.task.numbers_per_path
        self.paths_at_once = int(np.clip(_VALUES_AT_ONCE // self.solver_size, 1, _MOST_AT_ONCE))

    def result(self, totals: dict[str, Array]) -> MapEvaluation:
        return MapEvaluation(None, np.array(self.recorded_at), totals)

    def loop(self, agent: Agent, envs: Any, first_path: int) -> AgentLoop:
        return _MapLoop(agent, envs, self.seed, first_path)

    def learning_curve(self, effort: int) -> tuple[dict[str, Any], list[str]]:
        _, names = super().learning_curve(effort)
        return {"paths": effort // _EFFORT_PER_EPISODE}, [*names, "over_optimum", "broken"]


class _MapLoop(AgentLoop):
    """Also totals the episode's optimum and its cost, and notes whether its chain is broken."""

    def __init__(self, agent: Agent, envs: Any, seed: int, first_path: int) -> None:
        super().__init__(agent, envs, seed, first_path)
        self.totals["optimum"] = self.info.get("optimum", np.nan)
        self.totals |= {metric: np.zeros(envs.num_envs) for metric in ("cost", "broken")}
        self.totals["relays"] -= 1  # the source's node is not from the stock

    def step(self) -> None:
        super().step()
        self.totals["cost"] -= self.rewards
        self.totals["broken"][self.outcome["outage"] >= BROKEN] = 1
