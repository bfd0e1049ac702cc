"""Many walkers, each on its own trail, stepped as arrays.

Paths are on the last axis in memory, where numpy is fastest. Callers get copies in C order.
"""

from typing import Any

import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import Problem
from asyougo_gym.trail import Ground

_BLOCK_LINKS = 65_536
_BLOCK_STEPS = 64


class Walkers:
    """The state of a batch of walks. `start` or `advance`, then `observe`."""

    def __init__(self, problem: Problem, paths: int) -> None:
        # Freeing one large block raises glibc's threshold for giving memory back to the system.
        # Below it, each step's temporaries are paged in afresh, which is slow.
        np.empty(16_000_000, dtype=np.uint8)
        self._problem = problem
        self._ground = Ground(problem)
        self._paths = np.arange(paths)
        self._row_before = self._paths - paths
        self._lengths = np.arange(1, problem.max_hop + 1)[:, None]
        self._keys = np.zeros(paths, dtype=np.uint64)
        self.position = np.ones(paths, dtype=np.int64)
        self._distance = np.ones(paths, dtype=np.int64)
        self._nodes = np.zeros((problem.max_hop, paths), dtype=np.float32)  # 1 where one stands
        self.at_source = np.zeros(paths, dtype=bool)
        self.must_place = np.zeros(paths, dtype=bool)
        # The link to the last node, then a row of zeros for action 0 to pay.
        self._link = np.zeros((problem.columns + 1, paths), dtype=np.float32)
        self._paid = list(problem.action_columns % (problem.columns + 1) * paths)
        if problem.looks_ahead:
            self._ahead = np.zeros((2, problem.width - 1, paths), dtype=np.float32)
        steps = int(np.clip(_BLOCK_LINKS // self._nodes.size, 1, _BLOCK_STEPS))
        self._needed = np.zeros((1 + problem.two_way, steps, problem.max_hop, paths), np.float32)
        self._row = 0

    def start(self, paths: Array, keys: Array) -> None:
        """Put these paths one step from the sink, on the trails that `keys` name."""
        self._keys[paths] = keys
        self.position[paths] = self._distance[paths] = 1
        self._nodes[:, paths] = self._lengths == 1
        self._needed[:, self._row :, :, paths] = self._draw(paths)

    def advance(self, actions: Array) -> Info:
        """Carry out valid actions and take one step. Returns what the actions did."""
        walks = actions == 0
        forced = walks & self.must_place
        if np.count_nonzero(forced):
            actions = self._problem.carried_out(actions, forced)
            walks ^= forced
        placed = ~walks
        outage = self._link.take(self._paid[0].take(actions) + self._paths).astype(np.float64)
        for paid in self._paid[1:]:
            outage += self._link.take(paid.take(actions) + self._paths)
        hop = self._distance * placed
        self._distance -= hop
        self._distance += 1
        self.position += 1
        self._nodes[1:] = self._nodes[:-1]
        self._nodes[0] = placed
        self._row += 1
        if self._row == self._needed.shape[1]:
            self._row = 0
            self._needed = self._draw(slice(None))
        power_mw = self._problem.action_mw.take(actions)
        return {"hop": hop, "power_mw": power_mw, "outage": outage, "forced": forced}

    def observe(self) -> tuple[Array, Info]:
        """Measure at the current locations. Nothing returned is kept or reused."""
        problem, ground = self._problem, self._ground
        # An unmeasured link needs no power, which makes its outages 0.
        seen = true = ground.outages(self._needed[:, self._row] * self._nodes)
        last = self._distance * len(self._paths)
        last += self._row_before
        link = self._link[:-1]
        true.reshape(problem.columns, -1).take(last, axis=1, out=link, mode="clip")
        if problem.scenario.probe_packets is not None:
            rows, paths = np.nonzero(self._nodes)
            links = self._keys[paths], self.position[paths], rows + 1
            seen[:, rows, paths] = ground.measure(*links, true[:, rows, paths])
            link = seen.reshape(problem.columns, -1).take(last, axis=1)
        self.must_place = self._distance == problem.max_hop
        if problem.ends:
            self.at_source = ground.is_source(self._keys, self.position)
            self.must_place |= self.at_source
        if problem.looks_ahead:
            self._look_ahead()
            link = self._ahead[1]
        return self._observation(link), {
            "action_mask": problem.action_masks(self.must_place).copy(),
            "position": self.position.copy(),
            "measured": (self._nodes > 0).T.copy(),
            "link_outages": seen.T.copy(),
        }

    def true_observation(self) -> Array:
        return self._observation(self._ahead[0] if self._problem.looks_ahead else self._link[:-1])

    def _observation(self, outages: Array) -> Array:
        observation = np.empty((self._problem.width, len(self._paths)), dtype=np.float32)
        observation[0] = self._distance
        observation[1 : 1 + len(outages)] = outages
        if self._problem.ends:
            observation[-1] = self.at_source
        return observation.T.copy()

    def _look_ahead(self) -> None:
        paths = np.flatnonzero(self._distance == 1)
        if len(paths):
            ends = self.position[paths] - 1 + self._lengths
            surveyed = np.array(self._ground.survey(self._keys[paths], ends, self._lengths))
            self._ahead[..., paths] = surveyed.swapaxes(1, 2).reshape(2, -1, len(paths))

    def _draw(self, paths: Any) -> Array:
        """The links of these paths from here to the end of the block."""
        steps = self._needed.shape[1] - self._row
        return self._ground.needed_mw_behind(self._keys[paths], self.position[paths], steps)
