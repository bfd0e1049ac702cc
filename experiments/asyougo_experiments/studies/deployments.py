"""The cost of never turning back: five deployment methods, compared on the same episodes."""

import warnings
from typing import Any

import numpy as np

from asyougo_experiments.evaluation import evaluate, trail_seed
from asyougo_experiments.evaluation.evaluating import MAX_PATHS
from asyougo_experiments.evaluation.rollouts import Progress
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
    """Compare deployment methods by their cost, and by the measuring and walking they take.

    - `as-you-go`: the optimal policy that never turns back.
    - `skipping`: the same relays, but packets take the cheapest route and may skip some.
    - `step back`: the optimal policy that may go back one step, paying `return_price`.
    - `explore-forward`: measure the next `max_hop` locations, then choose one. It is left out, with
      a warning, where it has no exact optimum.
    - `planned`: the offline optimum, with hindsight of every link.

    With budgets (constraints), all use as-you-go's optimal Lagrange multipliers as cost weights.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        paths: The number of rollouts.
        steps: Environment steps in each rollout.
        seed: The random seed of the trails.
        progress: Called with the number of rollouts finished since its last call.

    Returns:
        For each method, `cost` (mW), `links_measured` and `steps_walked`, all per step of chain
            built, with 95% confidence intervals.
    """
    world = Scenario.load(scenario)
    if world.probe_packets:
        raise InputError(
            "The offline optimum needs exact measurements. Add --set probe_packets=none."
        )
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
    back = evaluate(
        "optimal", world, env=STEP_BACK, checkpoints=(), check_prices=False, **run
    ).totals
    cost, built, returns = (back[key][:, 0] for key in ("cost", "hop", "returns"))
    columns["step back"] = cost, built + returns, built + 2 * returns, built
    if explores:
        ahead = evaluate(
            "optimal", world, env=EXPLORE_FORWARD, checkpoints=(), check_prices=False, **run
        ).totals
        explored, reached = world.max_hop * ahead["relays"][:, 0], ahead["hop"][:, 0]
        columns["explore-forward"] = ahead["cost"][:, 0], explored, 2 * explored - reached, reached
    columns["planned"] = routes.least_costs(costs)[trails, end], every_link, 2 * end, end
    return {name: np.transpose(figures) for name, figures in columns.items()}
