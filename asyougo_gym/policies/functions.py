"""Wraps a user's function or torch module as a map from observations to action probabilities."""

import copy
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError
from asyougo_gym.policies import answers, networks
from asyougo_gym.policies.generators import seeded
from asyougo_gym.policies.snapshots import Snapshot
from asyougo_gym.problems.task import Task


class Function:
    """A callable, as a map from `(n, width)` observations to `(n, actions)` probabilities.

    Args:
        function: Takes one observation or a batch, and returns actions or their probabilities.
            A torch module returns scores, of which the highest is taken.
        problem: Where it is to act.
        batched: Whether it takes batches. By default copies are tried both ways.

    Attributes:
        repeatable: False if two copies were seen to answer differently from the same seed.
        rounding: How far the float type of its answers so far may have moved a probability.
    """

    def __init__(self, function: Any, problem: Task, batched: bool | None = None) -> None:
        self._problem, self._actions = problem, problem.action_count
        self.rounding = answers.ROUNDING
        # Sizes that no other axis has, so that a misread batch cannot give the right shape.
        self._trials = problem.trial_observations(max(problem.width, self._actions) + 101)
        if networks.is_module(function):
            function, batched = networks.Module.fitted(function, self._actions, self._trials), True
        self.function, self._batched, self._copies = function, batched, True
        forms = (True, False) if batched is None else (batched,)
        tried = [self._try(form) for form in forms]
        if not any(map(_answered, tried)):  # perhaps it is only its copies that fail
            self._copies = False
            tried = [self._try(form) for form in forms]
            self._copies = not any(map(_answered, tried))
        if batched is None:
            self._batched = _takes_batches(*tried)
        first, again = tried[forms.index(bool(self._batched))], self._try(bool(self._batched))
        self.repeatable = not _answered(first) or np.array_equal(first, again)

    def __call__(self, observations: Array) -> Array:
        if self._batched:
            return self._read(answers.read(self.function(observations.copy())), len(observations))
        rows = []
        for observation in observations.copy():
            answer = answers.read(self.function(observation))
            rows.append(answers.Answer(answer.values.squeeze(), answer.rounding))
        if len({row.values.shape for row in rows}) == 1:
            return self._read(answers.stack(rows), len(rows))
        return np.vstack([self._read(answers.stack([row]), 1) for row in rows])

    def copy(self, seed: int, snapshot: Snapshot | None = None) -> "Function":
        """A copy with its own memory, and its own generators seeded from `seed`."""
        twin = copy.copy(self)
        if self._copies:
            twin.function = (snapshot or Snapshot(self.function)).copy(seed)
        return twin

    def _try(self, batched: bool) -> Any:
        """A copy's answers in one form; or its error; or None, if it misreads a batch."""
        twin, trials = self.copy(0), self._trials
        twin._batched = batched
        try:
            with seeded(0), np.errstate(all="ignore"):
                if not batched:
                    return twin(trials)
                for batch in trials[:-99], trials:  # two sizes, lest one shape fit by accident
                    answer = answers.read(twin.function(batch.copy()))
                    shapes = [(len(batch), *k) for k in ((), (1,), (self._actions,))]
                    if answer.values.shape not in shapes:
                        return None
                return self._read(answer, len(trials))
        except (Exception, SystemExit) as error:
            return error

    def _read(self, answer: answers.Answer, count: int) -> Array:
        array, rounding = answer
        self.rounding = max(self.rounding, rounding)
        if array.shape == (count, self._actions) and array.dtype.kind in "fiub":
            totals = array.sum(axis=1, keepdims=True, dtype=np.float64)
            if not (array.min() >= 0 and np.abs(totals - 1).max() < rounding):
                raise InputError(
                    f"The policy gave {self._actions} numbers for one observation that are "
                    "not probabilities, which sum to 1. If they are scores, take the argmax."
                )
            return np.asarray(array / totals, dtype=np.float64)
        actions = array[:, 0] if array.shape == (count, 1) else array
        chosen = self._problem.check_actions(actions, count)
        return np.asarray(chosen[:, None] == np.arange(self._actions), dtype=np.float64)


def _answered(trial: Any) -> bool:
    return isinstance(trial, np.ndarray)


def _takes_batches(together: Any, alone: Any) -> bool:
    if _answered(alone):  # batches are only faster, so they must give the same answers
        return _answered(together) and np.allclose(together, alone, atol=1e-5)
    # Where both forms fail, this chooses the failure to report.
    wants_two_axes = isinstance(alone, IndexError) and "dimension" in str(alone).lower()
    return isinstance(together, np.ndarray | InputError) or bool(together and wants_two_axes)
