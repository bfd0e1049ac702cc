"""Users' functions and torch modules as agents."""

import contextlib
import warnings
from typing import Any

import numpy as np

from asyougo_agents.base import BatchAgent, Dice
from asyougo_gym import memory
from asyougo_gym.arrays import Array, Info
from asyougo_gym.policies import Function, on_trial, trial_observations
from asyougo_gym.problems import Problem

_ADVICE = "Write it as an agent class, which is built for each path."


class FunctionAgent(BatchAgent):
    """Draws from a function's action probabilities. One with memory is copied for each path.

    Args:
        function: Anything that `asyougo_gym.policies.Function` takes.
        problem: Where it is to act.
    """

    def __init__(self, function: Any, problem: Problem) -> None:
        super().__init__(problem.scenario, env=problem.id)
        self._function = Function(function, problem)
        self.training_steps = getattr(function, "training_steps", None)
        remembers, leaks = self._try_out()
        self.stationary = not remembers
        if leaks:
            warnings.warn(
                "The function has memory or dice that cannot be copied or seeded, as on a class "
                f"or in another module. All paths share any such memory. {_ADVICE}",
                stacklevel=2,
            )
        self.reset()

    def _try_out(self) -> tuple[bool, bool]:
        """Whether calls change what the function holds, and whether two copies act differently."""
        trials, remembers, answers = trial_observations(self.problem, 101)[:, None], False, []
        for _ in range(3):
            # A failure is left for the walk, which says at what step it came.
            with on_trial(), contextlib.suppress(Exception, SystemExit):
                twin = self._function.copy(0)
                before = memory.contents(twin.function)
                answers.append([twin(trials[0])])
                remembers |= memory.contents(twin.function) != before
                answers[-1] += map(twin, trials[1:])
                remembers |= memory.contents(twin.function) != before
        return remembers, any(not np.array_equal(each, answers[0]) for each in answers)

    def _forget(self) -> None:
        self._dice, self._steps = Dice(self._seed, self._num_paths), 0
        paths = () if self.stationary else range(self._num_paths)
        self._copies = [self._function.copy(self._seed + path) for path in paths]
        self._held = memory.contents(self._function.function) if self.stationary else None

    def _act(self, observations: Array, info: Info) -> Array:
        if self._copies:
            rows = zip(self._copies, observations[:, None], strict=True)
            chances = np.vstack([function(row) for function, row in rows])
        else:
            chances = self._function(observations)
            self._watch_for_memory()
        if len(observations) != self._num_paths:  # a stationary agent takes any batch
            self._num_paths = len(observations)
            self._seed += 1 << 32
            self._dice = Dice(self._seed, self._num_paths)
        below = chances.cumsum(axis=1)
        return np.asarray((below <= self._dice.throw()[:, None] * below[:, -1:]).sum(axis=1))

    def _watch_for_memory(self) -> None:
        """The trial can miss memory that is seldom written. Looking is slow, so it thins out."""
        self._steps += 1
        due = self._held is not None and (self._steps.bit_count() == 1 or self._steps % 250 == 0)
        if due and memory.contents(self._function.function) != self._held:
            self._held = None
            warnings.warn(
                f"What the function holds has changed, and all paths share that memory. {_ADVICE}",
                stacklevel=2,
            )
