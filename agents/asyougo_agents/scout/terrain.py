"""What each path believes of the terrain: its line, spread and correlation, and where it began.

A path keeps a few *stories*, each a guess at where the terrain last changed. A story has one
regression for each correlation, on `link - rho * the link before`. All are weighed by how well
they predicted. Arrays run by correlation, then story or length, then path.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from asyougo_agents.bayes.regression import Line, guess, products
from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.physics import channel

_STORIES = 7
_RHOS = np.array([0, 0.15, 0.3, 0.43, 0.54, 0.63, 0.71, 0.78, 0.85, 0.91, 0.96])
_GUESSED_RHO = 0.1  # the prior's share for the scenario's own correlation
_CHANGES, _IN_STEPS = 0.2, 100  # the prior's rate of changes and of blips, as if it had been seen
_SLIGHT = 0.05  # a smaller chance of a blip is ignored
_HABIT_STEPS = 100  # after this long, new terrain is expected to be half like the terrain so far


class Doubt(NamedTuple):
    """How far a guess at the terrain may be out."""

    level_db: float = 9.0
    """Of the margin at one step."""
    exponent: float = 0.8
    together: float = 0.6
    """A higher exponent goes with a weaker first step."""
    links: float = 8
    """That the guess at the shadowing counts for."""


class TerrainBelief:
    """`line`, `rho` and `rho_variance` are by story and path, and `weights` are their chances."""

    def __init__(self, scenario: Scenario, paths: int, doubt: Doubt) -> None:
        self.guess_db, variance = guess(scenario)
        self.loss_db = -10 * np.log10(np.arange(1, scenario.max_hop + 1))  # for each unit exponent
        cross, self._weight = -doubt.together * doubt.level_db * doubt.exponent, doubt.links
        (aa, ab), (_, bb) = np.linalg.inv([[doubt.level_db**2, cross], [cross, doubt.exponent**2]])
        self._prior = variance * np.array([aa, ab, bb, 0, 0, self._weight])[:, None, None]
        guessed = _RHOS[np.abs(_RHOS - channel.correlation(scenario)).argmin()] == _RHOS
        shares = _GUESSED_RHO * guessed + (1 - _GUESSED_RHO) / len(_RHOS)
        self._habit = np.repeat(_HABIT_STEPS * shares[:, None], paths, axis=1)

        shape = len(_RHOS), _STORIES, paths
        self._sums = np.array(np.broadcast_to(self._prior[..., None], (6, *shape)))
        self.links = np.full(shape[1:], float(self._weight))
        self._log_prior = np.log(shares)[:, None, None] + np.zeros(shape)
        self._log_prior[:, 1:] -= 1e3
        self._start, self._changes, self._blips = np.zeros((3, *shape[1:]))
        self._paths, self.steps = np.arange(paths), 0
        self._last = np.zeros((4, scenario.max_hop, paths))  # the terms, and the margin's variance
        self._log_empty = _fit(self._prior, self.links[:1, :1])[1]
        self._weigh(*_fit(self._sums, self.links))

    def update(
        self, measured: Array, margin_db: Array, variance: Array, missed: Array | None
    ) -> None:
        """Take in a location's links, by length and path.

        `missed` has the same three, by path, for the first link from a relay that was placed on
        going back.
        """
        if self.steps:
            self._begin_a_story()
        self.steps += 1
        departure = margin_db - self.guess_db[:, None]
        here = np.array(
            [measured, measured * self.loss_db[:, None], measured * departure, variance]
        )
        new, links = here, measured.sum(axis=0)
        before = np.zeros_like(here)  # the link to the same node, one step ago
        late = np.zeros((4, 0, len(links)))
        if missed is not None:
            late = (
                missed[0]
                * np.array([1 + 0 * links, 0 * links, missed[1] - self.guess_db[0], missed[2]])[
                    :, None
                ]
            )
            self._last[:, :1] += late
            new, links = np.concatenate([here, late], axis=1), links + missed[0]
        before[:, 1:] = self._last[:, :-1] * measured[1:]
        paired = here * before[0]
        rho = _RHOS[:, None]
        both = (products(paired, before) + products(before, paired)).sum(axis=1)[:, None]
        pairs = (_squares(paired) - rho * both + rho**2 * _squares(before)) / (1 - rho**2)
        added = _squares(here - paired) + pairs + _squares(late)
        self._sums += added[:, :, None]
        self.links += links
        self._log_prior -= (np.log(1 - rho**2) / 2 * before[0].sum(axis=0))[:, None]
        line, evidence = _fit(self._sums, self.links)

        # This location may be a blip, such as a hollow: new terrain that lasts a single step.
        # A story that it surprises forgets it, as far as a blip is the better explanation.
        alone = _fit(self._prior + _squares(new), self._weight + links)[1] - self._log_empty
        log_blip = self._log_chances + (alone + np.log(self._rate(self._blips)))
        log_plain = self._log_prior + evidence
        blip = expit(log_blip.max(axis=0) - log_plain.max(axis=0))
        self._blips += blip
        self.blip: Array = blip
        some = (blip > _SLIGHT).nonzero()
        each = slice(None), *some
        self._sums[:, *each] -= blip[some] * added[..., some[1]]
        self.links[some] -= blip[some] * links[some[1]]
        again, evidence[each] = _fit(self._sums[:, *each], self.links[some])
        for part, refitted in zip(line, again, strict=True):
            part[each] = refitted
        self._log_prior[each] = np.logaddexp(log_plain[each], log_blip[each]) - evidence[each]
        self._weigh(line, evidence)
        self._last = here * ((self.weights * blip).sum(axis=0) < 0.5)

    def favour(self, log_odds: Array) -> None:
        """Weigh the stories by evidence that the normal law misses, at the next `update`."""
        self._log_prior += log_odds

    def likeliest(self) -> tuple[Line, Array]:
        """The line and correlation of each path's best story."""
        best = self.weights.argmax(axis=0), self._paths
        return Line(*(part[best] for part in self.line)), self.rho[best]

    def next_links(self) -> tuple[Array, Array]:
        """The mean and standard deviation of the next location's margins, by length and path."""
        line, rho = self.likeliest()
        departure = line.mean(1, self.loss_db[:, None])
        kept = rho * self._last[0, :-1]
        variance = line.variance * (1 + line.doubt(1, self.loss_db[:, None]))
        variance[1:] -= kept**2 * (line.variance - np.minimum(self._last[3, :-1], line.variance))
        departure[1:] += kept * (self._last[2] - departure)[:-1]
        return self.guess_db[:, None] + departure, np.sqrt(np.maximum(variance, 0.25))

    def _rate(self, counts: Array) -> Array:
        """The chance for each step of a change, or of a blip, from each story's count of them."""
        seen = (self.weights * counts).sum(axis=0)
        return np.asarray((seen + _CHANGES) / (self.steps + _IN_STEPS))

    def _begin_a_story(self) -> None:
        """The least likely story makes room, and leaves its weight to the one nearest in age."""
        rate, paths, weights = self._rate(self._changes), self._paths, self.weights
        changes, least = (weights * self._changes).sum(axis=0), weights.argmin(axis=0)
        gaps = np.abs(np.log((self.steps - self._start) / (self.steps - self._start[least, paths])))
        gaps[least, paths] = np.inf
        heir = gaps.argmin(axis=0)
        self._log_prior[:, heir, paths] += np.log1p(weights[least, paths] / weights[heir, paths])
        self._sums[:, :, least, paths] = self._prior
        self.links[least, paths] = self._weight
        shares = self._habit / self._habit.sum(axis=0)
        self._log_prior[:, least, paths] = np.log(shares * rate / (1 - rate)) - self._log_empty
        self._blips[least, paths] = (weights * self._blips).sum(axis=0)
        self._log_chances[:, least, paths] = -np.inf
        self._start[least, paths], self._changes[least, paths] = self.steps, changes + 1

    def _weigh(self, line: Line, evidence: Array) -> None:
        log_chances = self._log_prior + evidence
        top = log_chances.max(axis=0)
        shares = np.exp(np.maximum(log_chances - top, -50))
        total = shares.sum(axis=0)
        shares /= total
        best = top.max(axis=0)
        self.weights: Array = np.exp(np.maximum(top - best, -200)) * total
        self._log_prior -= best + np.log(self.weights.sum(axis=0))
        self._log_chances: Array = self._log_prior + evidence
        self.weights /= self.weights.sum(axis=0)
        self._habit += (shares * self.weights).sum(axis=1)
        self.line = Line(*((part * shares).sum(axis=0) for part in line))
        self.rho: Array = (_RHOS[:, None, None] * shares).sum(axis=0)
        self.rho_variance: Array = (_RHOS[:, None, None] ** 2 * shares).sum(axis=0) - self.rho**2


def _squares(terms: Array) -> Array:
    """The six sums over lengths, with the doubt about each margin added to its square."""
    sums = products(terms, terms).sum(axis=1)
    sums[-1] += terms[3].sum(axis=0)
    return np.asarray(sums[:, None])


def _fit(sums: Array, links: Array) -> tuple[Line, Array]:
    """Regressions, and the log chance of each one's data, up to a constant."""
    line, determinant = Line.fit(sums, links)
    spread = gammaln(links / 2) - links / 2 * np.log(np.pi * links)
    return line, spread - (links * np.log(line.variance) + np.log(determinant)) / 2
