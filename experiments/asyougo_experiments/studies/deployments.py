"""The price of never turning back: five ways to deploy, on the same trails."""

import warnings
from typing import Any

import numpy as np

from asyougo_experiments.evaluation import MAX_PATHS, Progress, evaluate, trail_seed
from asyougo_experiments.intervals import Interval, ratio_interval
from asyougo_gym import InputError, Scenario, routes
from asyougo_gym.arrays import Array
from asyougo_gym.errors import whole_number
from asyougo_gym.problems import EXPLORE_FORWARD, STEP_BACK, Problem
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver import at_optimal_prices
from asyougo_gym.solver.optimisers.correlated import is_correlated

__all__ = ["compare"]

FIGURES = "cost", "links_measured", "steps_walked"
_MAX_STEPS = 100_000
_NUMBERS_AT_ONCE = 10_000_000


def compare(
    scenario: ScenarioLike = "forest",
    *,
    paths: int = 200,
    steps: int = 2000,
    seed: int = 0,
    progress: Progress | None = None,
) -> dict[str, dict[str, Interval[float]]]:
    """Each method's `FIGURES`, per step of chain built. With budgets, at as-you-go's prices.

    Stepping back pays its `return_price`. Explore-forward is left out, with a warning,
    on ground where it has no exact optimum.

    Args:
        scenario: The site.
        paths: How many trails to walk.
        steps: Steps on each.
        seed: Names the trails.
        progress: Called with each number of trails finished.
    """
    world = Scenario.load(scenario)
    if world.probe_packets:
        raise InputError("Planning needs exact measurements. Add --set probe_packets=none.")
    paths = whole_number("paths", paths, 1, MAX_PATHS)
    steps = whole_number("steps", steps, world.max_hop, _MAX_STEPS)
    seed, world = whole_number("seed", seed, 0), at_optimal_prices(world)
    explores = not (world.vary or is_correlated(Problem(world)))
    if not explores:
        warnings.warn(
            "Explore-forward is left out: it has no exact optimum with decorrelation_m or vary.",
            stacklevel=2,
        )
    numbers_a_path = steps * (world.max_hop + len(world.powers_dbm))
    size = min(max(_NUMBERS_AT_ONCE // numbers_a_path, 1), 1000)
    batches = []
    for first in range(0, paths, size):
        batch = range(first, min(first + size, paths))
        batches.append(_totals(world, batch, steps, seed, explores))
        if progress:
            progress(min(size, paths - first))
    totals = {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}
    return {
        name: {
            figure: Interval(*map(float, ratio_interval(rows[:, column], rows[:, -1])))
            for column, figure in enumerate(FIGURES)
        }
        for name, rows in totals.items()
    }


def _totals(
    world: Scenario, paths: range, steps: int, seed: int, explores: bool
) -> dict[str, Array]:
    """For each method and trail: `FIGURES` up to the last relay, and that relay's position."""
    run: dict[str, Any] = {"paths": len(paths), "first_path": paths.start}
    run |= {"steps": steps, "seed": seed}
    walk = evaluate("optimal", world, checkpoints=range(1, steps + 1), **run).totals
    placed = np.diff(walk["relays"], prepend=0) > 0
    costs = routes.link_costs(world, [trail_seed(seed, path) for path in paths], steps)

    trails, end = np.arange(len(paths)), walk["hop"][:, -1].astype(int)
    skipping = routes.skipping_costs(costs, placed, world.relay_price)
    # Each node, the sink too, can be measured from the next `max_hop` locations.
    reach = np.clip(end[:, None] - np.arange(steps + 1), 0, world.max_hop)
    in_reach = reach[:, 0] + (reach[:, 1:] * placed).sum(axis=1)
    every_link = np.isfinite(costs).sum(axis=2).cumsum(axis=1)[trails, end - 1]
    columns = {
        "as-you-go": (walk["cost"][:, -1], end, end, end),
        "skipping": (skipping[trails, end], in_reach, end, end),
    }
    back = evaluate("optimal", world, env=STEP_BACK, checkpoints=(), **run).totals
    cost, built, returns = (back[key][:, 0] for key in ("cost", "hop", "returns"))
    columns["step back"] = cost, built + returns, built + 2 * returns, built
    if explores:
        ahead = evaluate("optimal", world, env=EXPLORE_FORWARD, checkpoints=(), **run).totals
        explored, reached = world.max_hop * ahead["relays"][:, 0], ahead["hop"][:, 0]
        columns["explore-forward"] = ahead["cost"][:, 0], explored, 2 * explored - reached, reached
    columns["planned"] = routes.least_costs(costs)[trails, end], every_link, 2 * end, end
    return {name: np.transpose(figures) for name, figures in columns.items()}
