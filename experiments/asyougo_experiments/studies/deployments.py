"""The price of never turning back: four ways to deploy, on the same trails."""

from typing import Any

import numpy as np

from asyougo_agents import OptAsYouGo
from asyougo_experiments.evaluation import MAX_PATHS, Progress, evaluate, trail_seed
from asyougo_experiments.intervals import Interval, ratio_interval
from asyougo_gym import InputError, Scenario, routes
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import whole_number
from asyougo_gym.problems import EXPLORE_FORWARD
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver import at_optimal_prices

__all__ = ["compare"]

FIGURES = "cost", "links_measured", "steps_walked"
_MAX_STEPS = 100_000
_NUMBERS_AT_ONCE = 10_000_000


class _Recorded(OptAsYouGo):
    """The optimal walker, keeping where it placed and how many links it could measure."""

    def _forget(self) -> None:
        super()._forget()
        self.placed: list[Array] = []
        self.measured: list[Array] = []

    def _act(self, observations: Array, info: Info) -> Array:
        actions = super()._act(observations, info)
        self.placed.append(actions > 0)
        self.measured.append(info["measured"].sum(axis=1))
        return actions


def compare(
    scenario: ScenarioLike = "forest",
    *,
    paths: int = 200,
    steps: int = 2000,
    seed: int = 0,
    progress: Progress | None = None,
) -> dict[str, dict[str, Interval[float]]]:
    """Each method's `FIGURES`, per step of chain built. With budgets, at as-you-go's prices."""
    world = Scenario.load(scenario)
    if world.probe_packets:
        raise InputError("Planning needs exact measurements. Add --set probe_packets=none.")
    paths = whole_number("paths", paths, 1, MAX_PATHS)
    steps = whole_number("steps", steps, world.max_hop, _MAX_STEPS)
    seed, world = whole_number("seed", seed, 0), at_optimal_prices(world)
    numbers_a_path = steps * (world.max_hop + len(world.powers_dbm))
    size = min(max(_NUMBERS_AT_ONCE // numbers_a_path, 1), 1000)
    batches = []
    for first in range(0, paths, size):
        batches.append(_totals(world, range(first, min(first + size, paths)), steps, seed))
        if progress:
            progress(min(size, paths - first))
    totals = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return {
        name: {
            figure: Interval(*map(float, ratio_interval(rows[:, column], rows[:, -1])))
            for column, figure in enumerate(FIGURES)
        }
        for name, rows in totals.items()
    }


def _totals(world: Scenario, paths: range, steps: int, seed: int) -> dict[str, Array]:
    """For each method and trail: `FIGURES` up to the last relay, and that relay's position."""
    run: dict[str, Any] = {"paths": len(paths), "first_path": paths.start, "checkpoints": ()}
    run |= {"steps": steps, "seed": seed}
    walker = _Recorded(world)
    walk = evaluate(walker, world, **run).totals
    ahead = evaluate("optimal", world, env=EXPLORE_FORWARD, **run).totals
    costs = routes.link_costs(world, [trail_seed(seed, path) for path in paths], steps)

    trails, end = np.arange(len(paths)), walk["hop"][:, 0].astype(int)
    skipping = routes.skipping_costs(costs, np.transpose(walker.placed), world.relay_price)
    in_reach = np.cumsum(walker.measured, axis=0)[end - 1, trails]
    every_link = np.isfinite(costs).sum(axis=2).cumsum(axis=1)[trails, end - 1]
    explored, reached = world.max_hop * ahead["relays"][:, 0], ahead["hop"][:, 0]
    columns = {
        "as-you-go": (walk["cost"][:, 0], end, end, end),
        "skipping": (skipping[trails, end], in_reach, end, end),
        "explore-forward": (ahead["cost"][:, 0], explored, 2 * explored - reached, reached),
        "planned": (routes.least_costs(costs)[trails, end], every_link, 2 * end, end),
    }
    return {name: np.transpose(figures) for name, figures in columns.items()}
