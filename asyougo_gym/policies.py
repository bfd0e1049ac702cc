"""The one way to call a user's function or torch module, whatever it takes and returns."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from asyougo_gym import channel, memory, networks
from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError
from asyougo_gym.generators import seeded
from asyougo_gym.problems import Problem


def trial_observations(problem: Problem, count: int, seed: int = 0) -> Array:
    """`(count, width)` observations such as the problem gives, at all distances."""
    dice = np.random.default_rng(seed)
    distances = dice.integers(1, problem.max_hop + 1, count)
    links = (problem.width - 1 - problem.extras) // len(problem.powers_mw)
    median_db = channel.median_margin_db(problem.scenario)[distances - 1].repeat(links)
    outages = channel.level_outages(dice.normal(median_db, 10), problem.powers_mw)
    at_source = dice.random((count, problem.extras)) < 0.2
    columns = distances[:, None], outages.reshape(count, -1), at_source
    return np.ascontiguousarray(np.hstack(columns), dtype=np.float32)


@contextlib.contextmanager
def on_trial(seed: int = 0) -> Iterator[None]:
    """Call a policy without a trace on the global generators or the terminal."""
    with seeded(seed), contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


class Function:
    """A callable, as a map from `(n, width)` observations to `(n, actions)` probabilities.

    Args:
        function: Takes one observation or a batch, and returns actions or their probabilities.
            A torch module returns scores, of which the highest is taken.
        problem: Where it is to act.
        batched: Whether it takes batches. By default a copy is tried both ways.
    """

    def __init__(self, function: Any, problem: Problem, batched: bool | None = None) -> None:
        if networks.is_module(function):
            function, batched = networks.Module(function), True
        self.function, self._problem = function, problem
        self._actions = problem.full_power + 1
        if batched is None:
            with on_trial():
                batched = self._takes_batches()
        self._batched = batched

    def __call__(self, observations: Array) -> Array:
        if self._batched:
            return self._read(self.function(observations.copy()), len(observations))
        answers = [_array(self.function(row)) for row in observations.copy()]
        if len({answer.shape for answer in answers}) == 1:
            return self._read([answer.squeeze() for answer in answers], len(answers))
        return np.vstack([self._read(answer.squeeze()[None], 1) for answer in answers])

    def copy(self, seed: int) -> "Function":
        """A copy with its own memory, and its own generators seeded from `seed`."""
        return Function(memory.duplicate(self.function, seed), self._problem, self._batched)

    def _read(self, answer: Any, count: int) -> Array:
        array = _array(answer)
        if array.shape == (count, self._actions) and array.dtype.kind in "fiub":
            if isinstance(self.function, networks.Module):
                array = array.argmax(axis=1)
            else:
                totals = array.sum(axis=1, keepdims=True, dtype=np.float64)
                if not (array.min() >= 0 and np.abs(totals - 1).max() < 1e-4):
                    raise InputError(
                        f"The policy gave {self._actions} numbers for one observation that are "
                        "not probabilities, which sum to 1. If they are scores, take the argmax."
                    )
                return np.asarray(array / totals)
        actions = array[:, 0] if array.shape == (count, 1) else array
        chosen = self._problem.check_actions(actions, count)
        return np.asarray(chosen[:, None] == np.arange(self._actions), dtype=np.float64)

    def _takes_batches(self) -> bool:
        # Sizes that no other axis has, so that a misread batch cannot give the right shape.
        size = max(self._problem.width, self._actions) + 2
        trials = trial_observations(self._problem, size + 100)
        function = memory.duplicate(self.function, 0)
        try:
            for batch in trials[:size], trials:
                answer = _array(function(batch.copy()))
                if answer.shape not in [(len(batch), *end) for end in ((), (1,), (self._actions,))]:
                    return False
        except (Exception, SystemExit):
            return _wants_two_axes(function, trials[0].copy())
        try:
            alone = Function(function, self._problem, batched=False)(trials)
        except (Exception, SystemExit):
            return True
        # It takes both. Batches are only faster, so they must give the same answers.
        with contextlib.suppress(InputError):
            return bool(np.allclose(self._read(answer, len(trials)), alone, atol=1e-5))
        return False


def _wants_two_axes(function: Any, observation: Array) -> bool:
    """For a function that failed on a batch: whether that failure is the one to report."""
    try:
        function(observation)
    except (Exception, SystemExit) as error:
        return isinstance(error, IndexError) and "dimension" in str(error).lower()
    return False


def _array(answer: Any) -> Array:
    try:
        return np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
    except ValueError:
        raise InputError(
            f"The policy returned a ragged {type(answer).__name__}. Return the actions alone, "
            "as model.predict(...)[0] does."
        ) from None
