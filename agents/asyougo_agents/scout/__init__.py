"""One learner for ground that it was not made for."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.bayes.readings import LinkReader
from asyougo_agents.bayes.regression import Line
from asyougo_agents.scout.planner import Guesses, Planner
from asyougo_agents.scout.prices import Prices
from asyougo_agents.scout.shape import DRAWS, NORMAL, Shape
from asyougo_agents.scout.terrain import Doubt, TerrainBelief
from asyougo_gym import Scenario
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import AS_YOU_GO, FINITE, STEP_BACK, rule
from asyougo_gym.scenario import ScenarioLike

_CREST = 0.01, 0.3, 30  # its chance in the end, how much higher at first, and steps to halve that
_CREST_HOP = 5  # steps: a longer hop is taken to cross no more crests than this one
_CHEAP_RETURN = 0.5  # times the cost per step: up to this price, it allows fully for a crest
_BOLD_RETURN = 0.5  # times the cost of the cheapest hop: up to this price, it is bold
_LEAST_STD_DB = 0.5
_GOLDEN = 0.618034  # its multiples spread evenly
_MATURE = 30  # links, after which a residual is worth half of one about the true line


class _Habits(NamedTuple):
    doubt: Doubt = Doubt()
    caution: float = 5.0  # the variance is inflated by this many links' share of those seen
    negligible: float = 0.015  # a story less likely than this is not solved


# With a cheap way back, finding out is cheap, so the guess gives way fast.
_BOLD = _Habits(Doubt(10, 1.4, 0.3, 3), 4, 0.1)


class Scout(BatchAgent):
    """Learns the line, spread, shape and correlation of the links, and notices changes of terrain.

    It solves each of its guesses at the terrain, and places a relay where the hop costs no more
    than their mean value of walking on. With budgets, it finds the prices that keep them.

    Args:
        scenario: The radio, the prices or budgets, and a first guess at the terrain.
        env: `AsYouGo-v0`, `AsYouGoFinite-v0`, or without budgets `AsYouGoStepBack-v0`.
    """

    environments = AS_YOU_GO, FINITE, STEP_BACK

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        if self.problem.steps_back and self.scenario.has_budget:
            raise NotApplicable("Scout keeps no budgets when it may go back. Set prices instead.")
        self._reader, self._planner = LinkReader(self.scenario), Planner(self.problem)
        self._cheapest_hop = self.scenario.relay_price + self.problem.powers_mw.min()
        self.reset()

    def belief(self, path: int = 0) -> Scenario:
        """What one path now takes the terrain underfoot to be, with the prices that it works at.

        Args:
            path: Which path, from 0.

        Returns:
            Its scenario with the line, `shadowing_db` and `decorrelation_m` as learned, and
            `shadowing_samples_db` if the shadowing has proved far from normal.
        """
        lines, rhos = self._terrain.likeliest()
        line, rho = Line(*(part[path] for part in lines)), rhos[path]
        site, std_db = self.scenario.without_variation(), float(np.sqrt(line.variance))
        exponent = float(np.clip(site.path_loss_exponent + line.slope, 0.01, 100))
        at_one_step_db = self._terrain.guess_db[0] + line.level + site.sensitivity_dbm
        chances, samples = self._shape.ratios[path] * NORMAL, None
        if np.abs(np.cumsum(chances - NORMAL)).max() > 0.04:
            edges = np.append(DRAWS, 2 * DRAWS[-1] - DRAWS[-2]) - (DRAWS[1] - DRAWS[0]) / 2
            samples = np.interp(np.arange(0.005, 1, 0.01), np.append(0, chances.cumsum()), edges)
            samples = (std_db * samples).clip(-300, 300).round(2)
        return site.replace(
            path_loss_exponent=exponent,
            reference_gain_db=np.clip(
                at_one_step_db + 10 * exponent * np.log10(site.step_m), -1e3, 1e3
            ),
            shadowing_db=min(std_db, 100),
            shadowing_samples_db=samples,
            decorrelation_m=min(-site.step_m / np.log(rho), 1e9) if rho > 0.05 else 0,
            outage_price=min(self._prices.now[0, path], 1e12),
            relay_price=min(self._prices.now[1, path], 1e12),
        )

    def _forget(self) -> None:
        cheap = self.problem.return_price <= _BOLD_RETURN * self._cheapest_hop
        self._habits = _BOLD if self.problem.steps_back and cheap else _Habits()
        self._terrain = TerrainBelief(self.scenario, self._num_paths, self._habits.doubt)
        self._shape = Shape(self.problem.max_hop, self._num_paths)
        self._prices = Prices(self.scenario, self._num_paths)
        self._cost_per_step, self._second = np.ones((2, *self._terrain.weights.shape))
        self._had_first = np.ones(self._num_paths, bool)  # a link of one step, at the last location

    def _act(self, observations: Array, info: Info) -> Array:
        measured, outages = self._measurements(info)
        prior, missed = [each.T for each in self._terrain.next_links()], None
        margin_db, variance, outages = self._reader.read(measured, outages, *prior)
        last = np.arange(self._num_paths), self.problem.distance(observations) - 1
        if self.problem.steps_back:
            *seen, before = self._read_before(observations, prior)
            missed = np.array([(last[1] == 1) & ~self._had_first, *seen])
            self._had_first = measured[:, 0] > 0
        self._learn(measured.T.astype(bool), margin_db.T, variance.T, missed)

        self._tariff.outage_price, self._tariff.relay_price = self._prices.now
        guesses, stories = self._guesses(last[1], margin_db[last], variance[last])
        link = outages[last]
        if self.problem.steps_back:
            return self._taken(self._go_back_or_on(observations, link, before, guesses, stories))
        walk, self._cost_per_step[stories], *spent = self._planner.solve(guesses)
        walk, *planned = self._mean(stories, walk, *spent)
        place = (self._tariff.least_cost(link) <= walk) | self.problem.must_place(observations)
        actions = self._taken(np.where(place, self._tariff.best_action(link), 0))
        if self.scenario.has_budget:
            self._prices.spend(self.problem.paid_outage(link, actions), actions > 0)
            self._prices.adjust(np.array(planned))
        return actions

    def _go_back_or_on(
        self, observations: Array, link: Array, before: Array, guesses: Guesses, stories: Any
    ) -> Array:
        here = self._tariff.least_cost(link)[stories[1]]
        walk, *solved = self._planner.solve_back(guesses, self._second[stories], here)
        self._cost_per_step[stories], self._second[stories] = solved
        crest = self._crest_chance(cost_per_step=solved[0])
        walk += crest * (here + self.problem.return_price + solved[1] - solved[0] - walk)
        walk, second = self._mean(stories, walk, solved[1])
        walk[self.problem.must_place(observations)] = np.inf
        judged = np.hstack([observations[:, :1], link, before])
        return rule.choose(
            self.problem, self._tariff, judged, walk, self.problem.return_price + second
        )

    def _crest_chance(self, cost_per_step: Array) -> Array:
        """The chance to allow, in each story, that the next step crosses a crest and is taken back.

        Past a crest a link stays dead, whatever the law so far has been. This chance is assumed,
        not learned, and it charges every step `chance * return_price`. Once that nears the cost per
        step, no step is worth taking. So beyond a cheap price the chance falls as 1 / price², and
        the charge tends to 0, as it is for a walker with no way back. It also falls where hops
        take many steps, or it would cut them all short.
        """
        chance = _CREST[0] + _CREST[1] / (1 + self._terrain.steps / _CREST[2])
        cheap_price = _CHEAP_RETURN * cost_per_step
        fading = (cheap_price / np.maximum(self.problem.return_price, cheap_price)) ** 2
        steps_per_hop = self._cheapest_hop / cost_per_step  # at least
        return np.asarray(chance * fading * np.minimum(_CREST_HOP / steps_per_hop, 1))

    def _read_before(self, observations: Array, prior: list[Array]) -> list[Array]:
        """The margin, its variance and the outages of each path's link from one step back."""
        at = np.arange(self._num_paths), np.maximum(self.problem.distance(observations) - 2, 0)
        link = self.problem.link_before(observations)[:, None]
        prior = [p[at][:, None] for p in prior]
        return [each[:, 0] for each in self._reader.read(np.ones(link.shape[:2]), link, *prior)]

    def _mean(self, stories: Any, *figures: Array) -> Array:
        """Over each path's stories."""
        weights = self._terrain.weights[stories]
        total, *sums = (np.bincount(stories[1], weights * each) for each in (1, *figures))
        return np.asarray(sums / total)

    def _learn(
        self, measured: Array, margin_db: Array, variance: Array, missed: Array | None
    ) -> None:
        terrain = self._terrain
        # A residual says less of the shape if it repeats the link before, or if the line is young.
        worth = measured.astype(float)
        worth[1:] *= 1 - terrain.likeliest()[1] ** 2
        # An inferred margin is spread over its doubt, or the shape would come out too narrow.
        scatter = ndtri(
            (terrain.steps * _GOLDEN + np.sqrt(np.arange(len(worth)) + 0.3)) % 0.999 + 5e-4
        )
        departure = (
            margin_db + scatter[:, None] * np.sqrt(variance.clip(0)) - terrain.guess_db[:, None]
        )
        off = departure[:, None] - terrain.line.mean(1, terrain.loss_db[:, None, None])
        residuals = off / np.sqrt(terrain.line.variance)
        mature = terrain.links / (terrain.links + _MATURE)
        terrain.favour(self._shape.support(residuals, worth[:, None] * mature))
        terrain.update(measured, margin_db, variance, missed)
        line, mature = terrain.likeliest()[0], (terrain.weights * mature).sum(axis=0)
        residuals = (departure - line.mean(1, terrain.loss_db[:, None])) / np.sqrt(line.variance)
        self._shape.update(residuals, worth * mature)

    def _guesses(self, row: Array, margin_db: Array, variance: Array) -> tuple[Guesses, Any]:
        """The channel of each story that is worth solving, and those stories' index."""
        terrain = self._terrain
        stories = (terrain.weights > self._habits.negligible).nonzero()
        paths, rho = stories[1], terrain.rho[stories]
        line, loss_db = Line(*(part[stories] for part in terrain.line)), terrain.loss_db
        spread = np.maximum(
            line.variance * (1 + self._habits.caution / terrain.links[stories]), _LEAST_STD_DB**2
        )
        mean_db = terrain.guess_db[:, None] + line.mean(1, loss_db[:, None])
        mean_db += self._shape.bends[:, paths] * np.sqrt(line.variance)
        doubt = line.doubt(1, loss_db[:, None])
        std_db, ratios = np.sqrt(spread * (1 + doubt)), self._shape.ratios[paths]
        # Doubt about the line is shared by all lengths, so it acts as correlation.
        shared = (rho + doubt.mean(axis=0)) / (1 + doubt.mean(axis=0))
        here = row[paths], np.arange(len(paths))
        ahead = np.minimum(here[0] + 1, len(loss_db) - 1), here[1]
        residual = (margin_db[paths] - mean_db[here]) * (1 - terrain.blip[stories])
        unknown = 1 - rho**2 + line.doubt(1 - rho, loss_db[ahead[0]] - rho * loss_db[here[0]])
        noise = (
            spread * unknown
            + terrain.rho_variance[stories] * residual**2
            + rho**2 * variance[paths]
        )
        onward = ahead[0], rho * residual / std_db[ahead], np.sqrt(noise) / std_db[ahead]
        prices, cost = self._prices.now[:, paths], self._cost_per_step[stories]
        channels = mean_db.T, std_db.T, ratios, shared
        return Guesses(*channels, prices[0], prices[1], cost, *onward), stories
