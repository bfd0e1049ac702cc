"""Runs a user's function, or single-environment agent, in many parallel environments ("paths").

Each environment gets its own copy of an agent that has memory. Memory that copying misses, such as
a class attribute, would be shared by all of them and spoil the results, so `_Witness` watches for
it.
"""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from asyougo_agents.base import BatchAgent, Dice
from asyougo_gym.arrays import Array, Info
from asyougo_gym.policies.functions import Function
from asyougo_gym.policies.generators import seeded
from asyougo_gym.policies.snapshots import Snapshot
from asyougo_gym.problems.task import Task

_TRIALS = 150  # test inputs: enough for a `_Witness` to go on checking for 100,000 steps


class _Witness:
    """Detects memory that is shared between the parallel environments.

    One copy of the agent answers a fixed series of test inputs before the real run. Another answers
    the same series bit by bit during the run. Unless they share memory with the running agents, the
    two give the same answers.

    Args:
        name: The agent's name, for the warning.
        trial: Starts a fresh agent on the test inputs, and yields its answers one at a time.
    """

    def __init__(self, name: str, trial: Callable[[], Iterator[Any]]) -> None:
        # The third is a neighbour, since a period may divide the number of paths.
        self._answers = zip(
            list(_seeded(trial())), _seeded(trial()), _seeded(trial()), strict=False
        )
        self._name, self.steps, self._due = name, 0, 1

    def step(self) -> None:
        self.steps += 1
        if self.steps == self._due:
            self._due += 1 + self.steps // 16 + (self.steps % 3 == 0)  # no period can hide in these
            if not np.array_equal(*next(self._answers, (0, 0))[:2]):
                self.warn()

    def warn(self) -> None:
        if self._due:
            self._due = 0
            warnings.warn(
                f"{self._name} has memory that its parallel environments share, or random numbers "
                "that no seed controls. If it is memory, these results are wrong: keep it on "
                "`self`, in an agent class.",
                stacklevel=2,
            )


def _seeded(answers: Iterator[Any]) -> Iterator[Any]:
    # A failure is left for the walk, which says at what step it came.
    with contextlib.suppress(Exception, SystemExit):
        for seed in range(_TRIALS):
            with seeded(seed):
                answer = next(answers)
            yield answer


class FunctionAgent(BatchAgent):
    """Samples actions from the probabilities that a user's function gives.

    If the function has memory, each parallel environment gets its own copy.
    """

    def __init__(self, function: Any, problem: Task) -> None:
        super().__init__(problem.scenario, env=problem.id)
        self._function = Function(function, problem)
        self._name = getattr(function, "__name__", type(function).__name__)
        self.training_steps = getattr(function, "training_steps", None)
        self.knows = getattr(function, "knows", None)
        self._trials = problem.trial_observations(_TRIALS + 1)[:, None]
        twin = self._function.copy(0)
        before, answers = Snapshot(twin.function), _seeded(map(twin, self._trials))
        # Looking after 1, 2 and all calls, since a counter may come round to where it began.
        looks = (Snapshot(twin.function) for k, _ in enumerate(answers, 1) if k in (1, 2, _TRIALS))
        self.stationary = self._function.repeatable and all(look == before for look in looks)
        self._witness: _Witness | None = None
        self.reset()

    def _forget(self) -> None:
        self._dice, self._witness = Dice(self._seed, self._num_paths), None

    def _begin(self) -> _Witness:
        function, paths = self._function, range(0 if self.stationary else self._num_paths)
        held = self._held = Snapshot(function.function)
        self._copies = [function.copy(self._seed + path, held) for path in paths]
        # Where all paths call the original, so does the witness, unless that draws random numbers.
        own = self._copies or held.has_dice
        return _Witness(
            self._name, lambda: map(function.copy(0, held) if own else function, self._trials)
        )

    def _act(self, observations: Array, info: Info) -> Array:
        witness = self._witness = self._witness or self._begin()
        if self._copies:
            rows = zip(self._copies, observations[:, None], strict=True)
            chances = np.vstack([function(row) for function, row in rows])
        else:
            chances = self._function(observations)
        witness.step()
        due = witness.steps.bit_count() == 1 or witness.steps % 250 == 0  # looking is slow
        changed = due and Snapshot(self._function.function) != self._held
        if changed or not self._function.repeatable:
            witness.warn()
        if len(observations) != self._num_paths:  # a stationary agent takes any batch
            self._num_paths = len(observations)
            self._seed += 1 << 32
            self._dice = Dice(self._seed, self._num_paths)
        below = chances.cumsum(axis=1)
        return np.asarray((below <= self._dice.throw()[:, None] * below[:, -1:]).sum(axis=1))


class OneForEachPath(BatchAgent):
    """Makes a batch agent of single-environment agents, one for each parallel environment.

    Args:
        another: Given a seed, makes one more agent and resets it.
        problem: The problem that they act in.
        first: One of the agents, from which the name and attributes are read.
    """

    def __init__(self, another: Callable[[int], Any], problem: Task, first: Any) -> None:
        super().__init__(problem.scenario, env=problem.id)
        self._another, self.training_steps = another, getattr(first, "training_steps", None)
        self.stationary = getattr(first, "stationary", False) is True
        self.knows = getattr(first, "knows", None)
        self._name = type(first).__name__

    def _forget(self) -> None:
        self._witness = None
        if self._num_paths > 1:  # its walkers are reset before any path is
            self._witness = _Witness(self._name, self._trial)
        self._copies = [self._another(self._seed + path) for path in range(self._num_paths)]

    def _trial(self) -> Iterator[Any]:
        with seeded(0):
            return self._walk(self._another(0))

    def _walk(self, agent: Any) -> Iterator[Any]:
        env, ended = self.problem.make_env(), True
        for seed in itertools.count():
            if starts := ended:
                (observation, info), reward = env.reset(seed=seed), 0.0
            yield (
                action := agent.act(observation, info | {"reward": reward, "episode_start": starts})
            )
            observation, reward, ended, _, info = env.step(action)

    def _act(self, observations: Array, info: Info) -> Array:
        keys = [key for key in info if not key.startswith(("_", "final_"))]
        rows = observations.copy()
        actions = [
            agent.act(rows[path], type(info)({key: info[key][path] for key in keys}))
            # A stationary agent takes any number of rows.
            for path, agent in zip(range(len(rows)), itertools.cycle(self._copies))
        ]
        if self._witness:
            self._witness.step()
        return np.array([self.problem.check_action(action) for action in actions])
