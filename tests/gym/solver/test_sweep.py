"""The shared backward sweeps, against loops written from the optimality equation."""

import numpy as np
import pytest

from asyougo_gym.solver.sweep import backward_sweep, threshold_sweep

CHANNELS, CELLS = 3, 6
TRIALS = np.array([0.3, 0.8, 1.5])


def random_costs(max_hop):
    """By length, channel and cell. Longer links cost more, so both actions are sometimes best."""
    growth = np.linspace(1, 2, max_hop)[:, None, None]
    return growth * np.random.default_rng(0).uniform(1, 5, (max_hop, CHANNELS, CELLS))


def by_the_equation(costs, transition, trial, end_chance=0.0):
    """J and W for one channel, a number at a time."""
    max_hop = len(costs)
    values = np.array(costs)
    walk = np.empty((max_hop - 1, CELLS))
    for row in range(max_hop - 2, -1, -1):
        for cell in range(CELLS):
            onward = sum(transition[cell, to] * values[row + 1, to] for to in range(CELLS))
            walk[row, cell] = onward - trial
            free = min(costs[row, cell], walk[row, cell])
            values[row, cell] = end_chance * costs[row, cell] + (1 - end_chance) * free
    return values, walk


@pytest.mark.parametrize("max_hop", [1, 2, 5])
@pytest.mark.parametrize("end_chance", [0.0, 0.2])
@pytest.mark.parametrize("knows_last", [False, True])
def test_the_sweep_on_a_grid_solves_the_equation(max_hop, end_chance, knows_last):
    costs = random_costs(max_hop)
    transition = np.random.default_rng(1).dirichlet(np.ones(CELLS), CELLS)
    last = costs[-1] @ transition.T if knows_last else None

    found = backward_sweep(costs, lambda f: f @ transition.T, TRIALS[:, None], end_chance, last)

    np.testing.assert_array_equal(costs, random_costs(max_hop))
    found_walk = np.reshape(found.walk, (max_hop - 1, CHANNELS, CELLS))
    for channel, trial in enumerate(TRIALS):
        values, walk = by_the_equation(costs[:, channel], transition, trial, end_chance)
        np.testing.assert_allclose(found.values[:, channel], values)
        np.testing.assert_allclose(found_walk[:, channel], walk)


@pytest.mark.parametrize("max_hop", [1, 2, 5])
def test_both_sweeps_solve_the_equation_for_independent_links(max_hop):
    costs = random_costs(max_hop)
    weights = np.random.default_rng(1).dirichlet(np.ones(CELLS))

    def placing(row, threshold):
        places = costs[row] <= np.reshape(threshold, (-1, 1))
        extra = np.full(CHANNELS, row)
        return np.array([places @ weights, np.where(places, costs[row], 0) @ weights, extra])

    by_threshold = threshold_sweep(placing, max_hop, TRIALS)
    on_grid = backward_sweep(costs, lambda f: (f @ weights)[:, None], TRIALS[:, None])

    for channel, trial in enumerate(TRIALS):
        values, _ = by_the_equation(costs[:, channel], np.tile(weights, (CELLS, 1)), trial)
        np.testing.assert_allclose(by_threshold.values[:, channel], values @ weights)
        np.testing.assert_allclose(on_grid.values[:, channel], values)
        np.testing.assert_array_equal(by_threshold.placed[:, 2, channel], range(max_hop))
