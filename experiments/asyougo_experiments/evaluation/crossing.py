"""Evaluation on the map problem, where each rollout is one whole episode."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from asyougo_agents import Agent
from asyougo_experiments.evaluation.results import Evaluation
from asyougo_experiments.evaluation.walking import Walk, agent_seed, trail_seed
from asyougo_experiments.intervals import Interval, ratio_interval, share_interval
from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import unknown
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems.task import Task
from asyougo_gym.routes import BROKEN
from asyougo_gym.wrappers import VectorRecordRegret

METRICS = (
    "over_optimum",
    "cost",
    "regret",
    "optimum",
    "broken",
    "relays",
    "power_mw",
    "outage",
    "hop",
)
# Rollouts run in batches, which bounds memory.
_MOST_AT_ONCE = 1024
_VALUES_AT_ONCE = 16_000_000  # of the solver's, which is 128 MB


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


def cross(
    agent: Agent,
    task: Task,
    seed: int,
    paths: range,
    watch: Mapping[str, Callable[[Any], Array]] | None = None,
    progress: Callable[[int], object] | None = None,
) -> MapEvaluation:
    """Run one episode for each of the rollouts numbered `paths`, in batches."""
    size = int(np.clip(_VALUES_AT_ONCE // task.numbers_per_path, 1, _MOST_AT_ONCE))
    batches = []
    for start in range(0, len(paths), size):
        some = paths[start : start + size]
        with seeded(trail_seed(agent_seed(seed), some.start + 1)):
            totals = _one_batch(agent, task, seed, some, progress)
            for name, read in (watch or {}).items():
                totals[name] = np.broadcast_to(read(agent), len(some)).astype(float)
        batches.append(totals)
    by_metric = {
        key: np.concatenate([each[key] for each in batches])[:, None] for key in batches[0]
    }
    return MapEvaluation(None, np.array([task.crossing_steps]), by_metric)


def _one_batch(
    agent: Agent, task: Task, seed: int, paths: range, progress: Callable[[int], object] | None
) -> dict[str, Array]:
    # With no autoreset, no next episode is solved in vain.
    envs = VectorRecordRegret(task.make_vector(len(paths), autoreset_mode="Disabled"))
    walk = Walk(agent, envs, seed, paths.start)
    optimum = walk.info["optimum"]
    cost = np.zeros(len(paths))
    worst_outage = np.zeros(len(paths))
    for _ in range(task.crossing_steps or 0):
        walk.step()
        cost -= walk.rewards
        worst_outage = np.maximum(worst_outage, walk.outcome["outage"])
        if progress:
            progress(len(paths))
    return walk.totals | {
        "optimum": optimum,
        "cost": cost,
        "broken": np.where(worst_outage >= BROKEN, 1.0, 0.0),
        "relays": walk.totals["relays"] - 1,  # the source's node is not from the stock
    }
