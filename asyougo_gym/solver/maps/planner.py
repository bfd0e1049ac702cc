"""The value of every action on the map, from the observation alone."""

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.maps import rules
from asyougo_gym.maps.links import Place
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.solver.maps.induction import Model, pairs_of, solve_maps

TIE_MW = 1e-6  # actions whose values are this close are equally good


class MapPlanner:
    """Solves the map under each of a batch of walkers, and keeps it until their heights change.

    Args:
        problem: The grid, the radio and the stock.
        measures: As for `solve_maps`.
        model: Likewise.
    """

    _model: Model | None = None  # which the pickles of version 0.4 lack

    def __init__(
        self, problem: MapProblem, measures: bool = True, model: Model | None = None
    ) -> None:
        self._problem = problem
        self._measures = measures
        self._pairs = pairs_of(problem.rows, problem.columns)
        self._model = model
        self._tariff = model.tariff if model else Tariff.of(problem.scenario)
        self._heights = np.empty((0, problem.rows, problem.columns), np.float32)
        self._values = np.empty(0)

    def optimum(self, state: rules.State) -> Array:
        """The expected cost in mW of each path's whole episode, shape (paths,)."""
        at_sink = self._pairs.index[0, 0]
        return self._solved(state)[:, at_sink, self._problem.relay_stock].copy()

    def value(self, state: rules.State) -> Array:
        """`V` where each walker stands, before measuring. In mW, shape (paths,)."""
        pair = self._pairs.index[self._number(state.last_node), self._number(state.walker)]
        return np.asarray(self._solved(state)[np.arange(len(pair)), pair, state.relays_left])

    def action_values(self, state: rules.State) -> Array:
        """The expected cost to go in mW, shape (paths, actions), given the link as measured.

            placing nothing:     Q = V(l, p', k)
            placing at level j:  Q = that hop's cost + V(p, p', k - 1)

        At the source only the hop's cost is left. A masked action has the value of its stand-in.
        """
        values, pairs = self._solved(state), self._pairs
        last, here = self._number(state.last_node), self._number(state.walker)
        paths = np.arange(len(here))
        hop_costs = self._tariff.hop_cost(self._tariff.powers_mw, state.outages.astype(float))
        at_source = here == len(pairs.east) - 1
        by_move = []
        for following in pairs.east[here], pairs.south[here]:
            walking = values[paths, pairs.index[last, following], state.relays_left]
            after_placing = values[paths, pairs.index[here, following], state.relays_left - 1]
            after_placing[at_source] = 0
            by_move += [walking[:, None], hop_costs + after_placing[:, None]]
        # Entries of masked actions are meaningless, and are replaced here.
        every_action = np.arange(self._problem.action_count)[:, None]
        taken = rules.carried_out(np, state, every_action).T
        return np.take_along_axis(np.hstack(by_move), taken, axis=1)

    def _solved(self, state: rules.State) -> Array:
        """`V` for each path, shape (paths, pairs, stock + 1). Only new maps are solved."""
        if len(state.heights) == len(self._heights):
            is_new = (state.heights != self._heights).any(axis=(1, 2))
        else:
            is_new = np.ones(len(state.heights), bool)
        if is_new.all():
            self._heights, self._values = self._heights[:0], np.empty(0)  # frees the memory first
            self._values = self._solve(state.heights)
        elif is_new.any():
            self._values[is_new] = self._solve(state.heights[is_new])
        if is_new.any():
            self._heights = state.heights.copy()
        return self._values

    def _solve(self, heights: Array) -> Array:
        return solve_maps(self._problem, heights, self._measures, self._model)

    def _number(self, place: Place) -> Array:
        return np.asarray(place.row * self._problem.columns + place.column)


def regrets(action_values: Array) -> Array:
    """Each action's value less the best one's, with ties at exactly 0."""
    above_best = action_values - action_values.min(axis=1, keepdims=True)
    return np.where(above_best > TIE_MW, above_best, 0.0)


def best_actions(action_values: Array, allowed: Array) -> Array:
    """For each path, the lowest of the `allowed` actions that ties with the best of them."""
    return np.asarray(regrets(np.where(allowed, action_values, np.inf)).argmin(axis=1), np.int64)
