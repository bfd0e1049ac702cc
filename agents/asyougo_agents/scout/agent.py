"""Scout: a model-based Bayesian agent for a radio channel that is unknown, correlated or changing.

A walker lays a chain of radio nodes, or relays, along a trail whose locations are one step apart.
At each location it measures the link back to every node within `max_hop` steps, and then walks on
or places a relay. Placing makes the link to the last node a hop of the chain. That costs, in mW and
at the transmit power that makes it least:

    c = power + outage_price * outage + relay_price

The outage is the probability of losing a packet: `1 - exp(-10^(-margin / 10) / power)`. The margin
is the link's strength: the mean power received when sending 1 mW, in dB above the receiver's
sensitivity. The aim is the least long-run cost per step, λ.

Scout assumes that a margin is linear in log distance (path loss), plus AR(1) noise (shadowing). The
parameters of both (the terrain) are hidden and sometimes jump. Each step has five parts:

1. **Read** each link's margin from its outages, measured at each power (`bayes/readings.py`). A
   count of lost packets leaves it uncertain, as does a dead link, whose outage is about 1 at every
   power. So each reading is a mean and a variance, of the posterior under the likelihood of
   `outage = 1 - exp(-10^(-margin / 10) / P)` at P mW. The expected outages are its means too.
2. **Filter** (`Scout._learn`). Bayesian online change-point detection gives a probability P(h) to
   each hypothesis h about where the terrain last changed, and a regression for the terrain since
   (`terrain.py`, which states the model). A histogram corrects the normal distribution of the
   shadowing (`shape.py`).
3. **Plan** (`Scout._channels`, `planner.py`). For each probable h, solve the average-cost Bellman
   equation as if its predicted channel held for ever. That gives W(h), the differential cost of
   walking on from the current link: the expected c of this hop, less λ for each further step.
4. **Decide** (`Scout._place_or_walk`) by averaging over the posterior, as QMDP does:

       place if c <= sum of P(h) * W(h) / sum of P(h),   over the h that were solved

   It must place at `max_hop` steps, and where the trail ends. `Scout._place_walk_or_go_back` has
   the rule for a walker who may step back, at a cost of `return_price` mW.
5. **Move the prices** by dual ascent, if the scenario has budgets, or constraints (`prices.py`).

In shapes, `paths` counts the parallel environments. Index i of `lengths`, called a row, is a link
of i + 1 steps. `channels` counts the pairs (hypothesis, path) that are solved.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from asyougo_agents.base import BatchAgent, NotApplicable
from asyougo_agents.bayes.readings import LinkReader, Reading
from asyougo_agents.bayes.regression import Line
from asyougo_agents.scout.planner import Guesses, ScoutPlanner
from asyougo_agents.scout.prices import OUTAGE, RELAY, Prices
from asyougo_agents.scout.shape import CELL, DRAWS, NORMAL, Shape
from asyougo_agents.scout.terrain import Links, Prior, TerrainBelief
from asyougo_gym import Scenario
from asyougo_gym.arrays import Array, Info
from asyougo_gym.problems import AS_YOU_GO, FINITE, STEP_BACK, Problem, rule
from asyougo_gym.scenario import ScenarioLike


class _Habits(NamedTuple):
    """The agent's hyperparameters."""

    prior: Prior = Prior()
    caution: float = 5.0
    """In links: plans multiply the shadowing's variance by 1 + caution / nu. See `_channels`."""
    negligible: float = 0.015
    """A hypothesis is solved only if it is more probable than this."""


class _CrestRisk(NamedTuple):
    """The assumed probability that a step crosses a hill's crest, which kills the link."""

    lasting: float
    """Its limit on a long walk."""
    early: float
    """How much higher it is at the start."""
    halving_steps: int
    """After this many steps, half of `early` is left."""


class _Probable(NamedTuple):
    """The hypotheses to solve: an index into arrays of shape (hypotheses, paths).

    Both fields have shape (channels,).
    """

    hypothesis: Array
    path: Array


class _Evidence(NamedTuple):
    """See `Scout._evidence`. The first two are (lengths, paths), the others (hypotheses, paths)."""

    departure_db: Array
    novelty: Array
    maturity: Array
    support: Array


# Where a step back is cheap, so is a mistake. The prior is then wider, and yields to data sooner.
_BOLD = _Habits(Prior(level_db=10, exponent=1.4, together=0.3, links=3), caution=4, negligible=0.1)
_BOLD_RETURN = 0.5  # `_BOLD` applies up to a `return_price` of this share of the cheapest hop

_CREST = _CrestRisk(lasting=0.01, early=0.3, halving_steps=30)
_CREST_HOP = 5  # steps: a longer hop is taken to cross no more crests than this one
_CHEAP_RETURN = 0.5  # the risk counts in full up to a `return_price` of this share of λ

_LEAST_STD_DB = 0.5  # of the shadowing in a plan, so that the planner's grid has some width
_MATURE = 30  # links: with this many in a regression, its residuals have half weight

# The quasi-random sequence of `_quasi_normal`.
_GOLDEN = 0.618034  # the golden ratio less 1, whose multiples spread evenly modulo 1
_PHASE_SHIFT = 0.3  # keeps the lengths' phases, which are square roots, off whole numbers
_TAIL = 5e-4  # the probability left out at each end, so that every draw is finite

# For reporting the belief as a `Scenario`.
_NORMAL_ENOUGH = 0.04  # up to this Kolmogorov-Smirnov distance, the shadowing is called normal
_SAMPLE_QUANTILES = np.arange(0.005, 1, 0.01)  # otherwise it is given as these 100 samples
_NEGLIGIBLE_RHO = 0.05  # up to this, the shadowing is called independent
# These keep each field within what a `Scenario` accepts.
_LEAST_EXPONENT = 0.01
_MOST_EXPONENT = 100
_MOST_GAIN_DB = 1e3
_MOST_STD_DB = 100
_MOST_SAMPLE_DB = 300
_MOST_DECORRELATION_M = 1e9
_MOST_PRICE = 1e12


class Scout(BatchAgent[Problem]):
    """Learns the path loss and the shadowing's spread, shape and correlation, and detects changes.

    It filters the channel's parameters by Bayesian online change-point detection, and solves the
    Bellman equation for each probable hypothesis. It places a relay where the hop costs no more
    than the posterior mean cost of walking on. With budgets (constraints), it also learns the
    prices (Lagrange multipliers) that keep them.

    Args:
        scenario: The radio, the prices or budgets, and the channel on which its prior is centred.
        env: `AsYouGo-v0`, `AsYouGoFinite-v0`, or without budgets `AsYouGoStepBack-v0`.
    """

    environments = AS_YOU_GO, FINITE, STEP_BACK

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> None:
        super().__init__(scenario, env=env)
        if self.problem.steps_back and self.scenario.has_budget:
            raise NotApplicable("Scout keeps no budgets when it may go back. Set prices instead.")
        self._reader = LinkReader(self.scenario)
        self._planner = ScoutPlanner(self.problem)
        self._cheapest_hop = self.scenario.relay_price + self.problem.powers_mw.min()
        self.reset()

    def belief(self, path: int = 0) -> Scenario:
        """The current channel under the most probable hypothesis, with the current prices.

        Args:
            path: Which of the parallel environments, from 0.

        Returns:
            The agent's scenario with the path loss, `shadowing_db` and `decorrelation_m` as
            learned, and `shadowing_samples_db` if the shadowing has proved far from normal.
        """
        site = self.scenario.without_variation()
        lines, rhos = self._terrain.likeliest()
        line = lines.select(path)
        std_db = float(np.sqrt(line.variance))

        exponent = site.path_loss_exponent + line.slope
        exponent = np.clip(exponent, _LEAST_EXPONENT, _MOST_EXPONENT)
        gain_at_one_step_db = self._terrain.guess_db[0] + line.level + site.sensitivity_dbm
        gain_at_one_metre_db = gain_at_one_step_db + 10 * exponent * np.log10(site.step_m)

        decorrelation_m = 0
        if rhos[path] > _NEGLIGIBLE_RHO:
            decorrelation_m = -site.step_m / np.log(rhos[path])

        return site.replace(
            path_loss_exponent=float(exponent),
            reference_gain_db=np.clip(gain_at_one_metre_db, -_MOST_GAIN_DB, _MOST_GAIN_DB),
            shadowing_db=min(std_db, _MOST_STD_DB),
            shadowing_samples_db=_shadowing_samples_db(self._shape.ratios[path] * NORMAL, std_db),
            decorrelation_m=min(decorrelation_m, _MOST_DECORRELATION_M),
            outage_price=min(self._prices.now[OUTAGE, path], _MOST_PRICE),
            relay_price=min(self._prices.now[RELAY, path], _MOST_PRICE),
        )

    def _forget(self) -> None:
        paths = self._num_paths
        return_is_cheap = self.problem.return_price <= _BOLD_RETURN * self._cheapest_hop
        self._habits = _BOLD if self.problem.steps_back and return_is_cheap else _Habits()
        self._terrain = TerrainBelief(self.scenario, paths, self._habits.prior)
        self._shape = Shape(self.problem.max_hop, paths)
        self._prices = Prices(self.scenario, paths)
        # Each hypothesis's last solution, from which the planner starts: (hypotheses, paths).
        self._cost_per_step = np.ones(self._terrain.weights.shape)  # λ
        self._cost_after_return = np.ones(self._terrain.weights.shape)  # D, for stepping back
        self._had_one_step_link = np.ones(paths, bool)  # whether the last location measured one

    def _act(self, observations: Array, info: Info) -> Array:
        """One action for each path: 0 walks on, and the others place a relay, as in `rule`.

        An observation holds the distance to the last node, and that link's outage at each power.
        `info` holds the links to all nodes in reach. The reader's arrays are (paths, lengths) and
        the filter's are (lengths, paths), hence each `.T`.
        """
        distance = self.problem.distance(observations)  # steps since the last node, (paths,)

        # 1. Read the links, with the filter's prediction as the prior of each margin.
        measured, outages = self._measurements(info)
        prior_db, prior_std_db = self._terrain.next_links()
        links = self._reader.read(measured, outages, prior_db.T, prior_std_db.T)
        current = links.select(np.arange(self._num_paths), distance - 1)  # to the last node

        late = None
        if self.problem.steps_back:
            previous = self._read_previous(observations, prior_db, prior_std_db)
            # After going back to place, the new relay's link of one step is never in `info`.
            # It is first seen as the previous link, from two steps away.
            is_late = (distance == 2) & ~self._had_one_step_link
            late = Links(is_late[None], previous.margin_db[None], previous.variance[None])
            self._had_one_step_link = measured[:, 0] > 0

        # 2. Filter.
        self._learn(Links(measured.T.astype(bool), links.margin_db.T, links.variance.T), late)

        # 3 to 5. Plan, decide, and move the prices. The tariff computes c from a link's outages.
        self._tariff.outage_price = self._prices.now[OUTAGE]
        self._tariff.relay_price = self._prices.now[RELAY]
        probable = _Probable(*np.nonzero(self._terrain.weights > self._habits.negligible))
        channels = self._channels(probable, distance, current)
        if self.problem.steps_back:
            return self._place_walk_or_go_back(observations, probable, channels, current, previous)
        return self._place_or_walk(observations, probable, channels, current)

    def _read_previous(self, observations: Array, prior_db: Array, prior_std_db: Array) -> Reading:
        """Read the link to the last node from one step back, which is in the observation.

        The priors have shape (lengths, paths). The result has one link for each path. At a
        distance of 1 there is no such link, and the reading goes unused.
        """
        paths = np.arange(self._num_paths)
        row = np.maximum(self.problem.distance(observations) - 2, 0)
        reading = self._reader.read(  # as if it were a location with links of one length
            measured=np.ones((self._num_paths, 1)),
            outages=self.problem.link_before(observations)[:, None],
            prior_db=prior_db[row, paths][:, None],
            prior_std_db=prior_std_db[row, paths][:, None],
        )
        return reading.select(paths, 0)

    def _learn(self, links: Links, late: Links | None) -> None:
        """Update the filter, and then the histogram from the filter's likeliest hypothesis."""
        evidence = self._evidence(links)
        self._terrain.update(links, late, evidence.support)

        # A hypothesis that has just started counts with the maturity of the one that it replaced.
        line, _ = self._terrain.likeliest()
        errors_db = evidence.departure_db - line.mean(1, self._terrain.loss_db[:, None])
        maturity = (self._terrain.weights * evidence.maturity).sum(axis=0)
        self._shape.update(errors_db / np.sqrt(line.variance), evidence.novelty * maturity)

    def _evidence(self, links: Links) -> _Evidence:
        """What new links say, as the filter stands before it takes them in. It changes nothing.

        The histogram takes each link's standardised residual z, with a weight u:

            z = (margin + sqrt(variance) * a normal draw - the regression's mean margin) / s
            u = novelty * maturity = (1 - rho²) * nu / (nu + _MATURE)

        Here s² is the regression's estimate of the shadowing's variance, and nu counts its links.
        A link that repeats its predecessor (the link to the same node, one location ago) says
        little, and so does a regression on few links. A link of one step has no predecessor.
        """
        terrain = self._terrain
        _, rho = terrain.likeliest()
        novelty = np.where(links.measured, 1.0, 0.0)
        novelty[1:] *= 1 - rho**2
        maturity = terrain.links / (terrain.links + _MATURE)

        # Stochastic imputation: posterior means alone would make the histogram too narrow.
        draws = _quasi_normal(terrain.steps, len(novelty))[:, None]
        drawn_db = links.margin_db + draws * np.sqrt(links.variance.clip(0))
        departure_db = drawn_db - terrain.guess_db[:, None]

        # The filter's likelihood is normal, so correct each hypothesis's by the histogram.
        errors_db = departure_db[:, None] - terrain.line.mean(1, terrain.loss_db[:, None, None])
        residuals = errors_db / np.sqrt(terrain.line.variance)  # (lengths, hypotheses, paths)
        support = self._shape.support(residuals, novelty[:, None] * maturity)
        return _Evidence(departure_db, novelty, maturity, support)

    def _channels(self, probable: _Probable, distance: Array, current: Reading) -> Guesses:
        """The channel that each probable hypothesis predicts, for the planner to solve.

        With level, slope, s², nu, rho, x(r) and leverage as in `terrain.py`, and bend(r) as in
        `shape.py`, a link of r steps has this posterior predictive margin:

            S²      = max(s² * (1 + caution / nu), _LEAST_STD_DB²)
            mean(r) = guess_db[r] + level + slope * x(r) + bend(r) * s
            std(r)² = S² * (1 + leverage(1, x(r)))

        An error in the regression is shared by all lengths, so it acts as more correlation. With
        H the mean leverage over lengths, the planner's correlation is (rho + H) / (1 + H).

        The very next link is predicted from the current one, of r steps. With v the variance of
        its measurement, and q the probability that this location is an outlier:

            e        = (margin - mean(r)) * (1 - q)         the shadowing that is expected to last
            mean     = mean(r + 1) + rho * e
            variance = S² * (1 - rho² + leverage(1 - rho, x(r + 1) - rho * x(r)))
                       + Var(rho) * e² + rho² * v
        """
        terrain = self._terrain
        path = probable.path
        line: Line = terrain.line.select(probable)  # each hypothesis's regression
        rho = terrain.rho[probable]
        x = terrain.loss_db

        # Every length: shape (lengths, channels).
        inflation = 1 + self._habits.caution / terrain.links[probable]
        shadowing_variance = np.maximum(line.variance * inflation, _LEAST_STD_DB**2)
        mean_db = terrain.guess_db[:, None] + line.mean(1, x[:, None])
        mean_db += self._shape.bends[:, path] * np.sqrt(line.variance)
        leverage = line.leverage(1, x[:, None])
        std_db = np.sqrt(shadowing_variance * (1 + leverage))
        mean_leverage = leverage.mean(axis=0)

        # The next link: shape (channels,). At `max_hop` there is none, and this goes unused.
        every_channel = np.arange(len(path))
        row = distance[path] - 1
        next_row = np.minimum(row + 1, len(x) - 1)
        shadowing_db = current.margin_db[path] - mean_db[row, every_channel]
        lasting_db = shadowing_db * (1 - terrain.outlier_probability[probable])
        next_leverage = line.leverage(1 - rho, x[next_row] - rho * x[row])
        next_variance = (
            shadowing_variance * (1 - rho**2 + next_leverage)
            + terrain.rho_variance[probable] * lasting_db**2
            + rho**2 * current.variance[path]
        )
        grid_unit_db = std_db[next_row, every_channel]  # the planner works in standard deviations

        return Guesses(
            mean_db=mean_db.T,
            std_db=std_db.T,
            ratios=self._shape.ratios[path],
            rho=(rho + mean_leverage) / (1 + mean_leverage),
            outage_price=self._prices.now[OUTAGE, path],
            relay_price=self._prices.now[RELAY, path],
            cost=self._cost_per_step[probable],
            next_row=next_row,
            next_mean=rho * lasting_db / grid_unit_db,
            next_std=np.sqrt(next_variance) / grid_unit_db,
        )

    def _place_or_walk(
        self, observations: Array, probable: _Probable, channels: Guesses, current: Reading
    ) -> Array:
        """Place, at the best power, if the hop costs no more than walking on. Action 0 walks on."""
        walk_costs, cost_per_step, outage_per_step, relays_per_step = self._planner.solve(channels)
        self._cost_per_step[probable] = cost_per_step

        hop_cost = self._tariff.least_cost(current.outages)
        placing_is_best = hop_cost <= self._posterior_mean(probable, walk_costs)
        places = placing_is_best | self.problem.must_place(observations)
        # A person may overrule the agent, and the budgets must count what was really done.
        actions = self._taken(np.where(places, self._tariff.best_action(current.outages), 0))

        if self.scenario.has_budget:
            self._prices.spend(self.problem.paid_outage(current.outages, actions), actions > 0)
            planned_outage = self._posterior_mean(probable, outage_per_step)
            planned_relays = self._posterior_mean(probable, relays_per_step)
            self._prices.adjust(np.array([planned_outage, planned_relays]))
        return actions

    def _place_walk_or_go_back(
        self,
        observations: Array,
        probable: _Probable,
        channels: Guesses,
        current: Reading,
        previous: Reading,
    ) -> Array:
        """Take the cheapest of three actions, with E the posterior mean over hypotheses.

            place here:          c(current link)
            go back and place:   c(previous link) + return_price + E[D]
            walk on:             E[(1 - p) * W + p * (c(current link) + return_price + D - λ)]

        D is the differential cost of walking on from one step past a new relay, which is where
        going back leaves the walker. With probability p (`_crest_probability`) the next step
        crosses a hill's crest, and the walker has to come back and place here.
        """
        return_price = self.problem.return_price
        hop_cost = self._tariff.least_cost(current.outages)[probable.path]
        walk_costs, cost_per_step, after_return = self._planner.solve_back(
            channels, self._cost_after_return[probable], hop_cost
        )
        self._cost_per_step[probable] = cost_per_step
        self._cost_after_return[probable] = after_return

        cost_past_crest = hop_cost + return_price + after_return - cost_per_step
        walk_costs += self._crest_probability(cost_per_step) * (cost_past_crest - walk_costs)
        walk_cost = self._posterior_mean(probable, walk_costs)
        walk_cost[self.problem.must_place(observations)] = np.inf
        return_cost = return_price + self._posterior_mean(probable, after_return)

        # The observation, with expected outages in place of the measured ones.
        denoised = np.hstack([observations[:, :1], current.outages, previous.outages])
        actions = rule.choose(self.problem, self._tariff, denoised, walk_cost, return_cost)
        return self._taken(actions)

    def _crest_probability(self, cost_per_step: Array) -> Array:
        """p, that the next step crosses a crest and is taken back, from λ. Shape (channels,).

        With t the steps walked, the fields of `_CREST`, and the least possible c as `cheapest_hop`:

            p = (lasting + early / (1 + t / halving_steps))
                * min(1, _CHEAP_RETURN * λ / return_price)²
                * min(1, _CREST_HOP * λ / cheapest_hop)

        Past a crest a link stays dead, which the channel model cannot foresee. So p is assumed,
        not learned, and it charges every step `p * return_price`. Once that nears λ, no step is
        worth taking. So beyond a cheap price p falls as 1 / price², and the charge tends to 0, as
        it is for a walker with no way back. It also falls where hops take many steps, or it would
        cut them all short.
        """
        risk = _CREST.lasting + _CREST.early / (1 + self._terrain.steps / _CREST.halving_steps)
        cheap_price = _CHEAP_RETURN * cost_per_step
        price_factor = (cheap_price / np.maximum(self.problem.return_price, cheap_price)) ** 2
        least_steps_per_hop = self._cheapest_hop / cost_per_step
        hop_factor = np.minimum(_CREST_HOP / least_steps_per_hop, 1)
        return np.asarray(risk * price_factor * hop_factor)

    def _posterior_mean(self, probable: _Probable, values: Array) -> Array:
        """The mean over each path's solved hypotheses, from shape (channels,) to (paths,)."""
        weights = self._terrain.weights[probable]
        weighted_sums = np.bincount(probable.path, weights * values)
        return np.asarray(weighted_sums / np.bincount(probable.path, weights))


def _quasi_normal(step: int, lengths: int) -> Array:
    """A standard normal draw for each length, from a low-discrepancy sequence with no seed."""
    phases = np.sqrt(np.arange(lengths) + _PHASE_SHIFT)
    uniform = (step * _GOLDEN + phases) % (1 - 2 * _TAIL) + _TAIL
    return np.asarray(ndtri(uniform))


def _shadowing_samples_db(probabilities: Array, std_db: float) -> Array | None:
    """Evenly spaced quantiles of a histogram on `DRAWS`, in dB, or None if it is nearly normal."""
    distance_from_normal = np.abs(np.cumsum(probabilities - NORMAL)).max()
    if distance_from_normal <= _NORMAL_ENOUGH:
        return None
    cell_edges = np.append(DRAWS, DRAWS[-1] + CELL) - CELL / 2
    probability_below_edge = np.append(0, probabilities.cumsum())
    quantiles = np.interp(_SAMPLE_QUANTILES, probability_below_edge, cell_edges)
    return np.asarray((std_db * quantiles).clip(-_MOST_SAMPLE_DB, _MOST_SAMPLE_DB).round(2))
