"""A line in log distance and shadowing about it, on terrain that may vary or have hills."""

import math

import numpy as np

from asyougo_gym.arrays import Array, Paths
from asyougo_gym.ground.base import Ground
from asyougo_gym.ground.persistence import Persistence
from asyougo_gym.ground.relief import jacksboro
from asyougo_gym.ground.terrain import Terrains
from asyougo_gym.physics import channel, streams
from asyougo_gym.scenario import Scenario

_ODD_THEN_EVEN = streams.TURNS[::-1][:, None, None]


class Simulated(Ground):
    """The ground that a scenario describes.

    Args:
        scenario: The site.
        paths: How many paths are walked at once.
        directions: 1, or 2 for links both ways.
    """

    def __init__(self, scenario: Scenario, paths: int, directions: int) -> None:
        super().__init__(scenario, paths, directions)
        self._shadowing = channel.Shadowing(scenario)
        self._median_db = channel.median_margin_db(scenario).astype(np.float32)[:, None, None]
        self.varied = tuple(scenario.vary or ())
        self._terrains = Terrains(scenario, paths)
        self.relief = jacksboro() if scenario.hills else None
        self._persistence = None
        if scenario.highest("decorrelation_m"):
            self._persistence = Persistence(directions, scenario.max_hop, paths)
        # By length, from 0. Lengths 2k - 1 and 2k take the two draws of slot k.
        lengths = np.arange(scenario.max_hop + 1)
        self._slot, self._turn = (lengths + 1) // 2, streams.TURNS[lengths % 2]
        self._offset = streams.at(np.zeros(1, np.uint64), self._slot)
        self._by_length_db = np.insert(self._median_db, 0, 0)
        self._rho = channel.correlation(scenario)
        metres = np.arange(1, scenario.max_hop + 1) * scenario.step_m
        self._loss_db = (10 * np.log10(metres)).astype(np.float32)[:, None, None]  # per exponent

    def margins_db(self, paths: Paths, keys: Array, position: Array, steps: int) -> Array:
        """See `Ground.margins_db`."""
        scenario, here = self.scenario, {}
        if self.varied:
            terrain = self._terrains.along(paths, keys, position, steps)
            here = dict(zip(self.varied, terrain.astype(np.float32), strict=True))
            self.terrain = terrain.repeat(steps // terrain.shape[1], axis=1).transpose(1, 2, 0)
        draws = self._draws(keys, position, steps)
        if self._persistence:
            metres = here.get("decorrelation_m")
            rho = self._rho if metres is None else channel.correlation(scenario, metres)
            self._persistence.apply(paths, draws, rho)
        std_db = here.get("shadowing_db")
        margin_db = self._shadowing.from_normal(draws) if std_db is None else draws * std_db
        margin_db += self._median_db
        if "path_loss_exponent" in here:
            margin_db -= (here["path_loss_exponent"] - scenario.path_loss_exponent) * self._loss_db
        if "reference_gain_db" in here:
            margin_db += here["reference_gain_db"] - scenario.reference_gain_db
        if self.relief:
            margin_db -= self.relief.losses_db(scenario, keys, position, steps)
        return margin_db.transpose(2, 3, 1, 0)

    def link_db(self, keys: Array, position: Array, length: Array) -> Array | None:
        """See `Ground.link_db`. Only links that depend on nothing else can be drawn alone."""
        if self.varied or self._persistence or self.relief or type(self) is not Simulated:
            return None
        address = streams.location(keys, position)
        address += self._offset.take(length)
        margin_db = self._shadowing.from_normal(self._normals(address, self._turn.take(length)))
        margin_db += self._by_length_db.take(length)
        return margin_db.reshape(self.directions, -1).T

    def _draws(self, keys: Array, position: Array, steps: int) -> Array:
        """Independent normals by direction, length, step and path, so numpy's loops are long."""
        slots = self._slot[1::2, None, None, None]
        address = streams.place(keys, position + np.arange(steps)[:, None], slots)
        draws, max_hop = self._normals(address, _ODD_THEN_EVEN), self.scenario.max_hop
        return draws.reshape(self.directions, -1, steps, len(keys))[:, :max_hop]

    def _normals(self, address: Array, turn: Array) -> Array:
        """Draws, with the direction on a new first axis if there are two."""
        draws = streams.normal_at(address, turn)
        if self.directions == 1:
            return draws
        shared = self.scenario.two_way_correlation
        own = streams.normal_at(streams.branch(address, streams.REVERSE), turn)
        return np.stack([draws, shared * draws + math.sqrt(1 - shared**2) * own])
