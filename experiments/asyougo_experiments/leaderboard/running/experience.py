"""A learner's `make_env`: environments that count their steps against one budget.

The count is kept in the environments themselves, below any wrapper, so that no step can miss it.
"""

import dataclasses
import hashlib
import itertools
import mmap
import os
import pkgutil
import threading
from collections.abc import Callable, Collection
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Info
from asyougo_gym.ground import Simulated
from asyougo_gym.ground.elevation_files import identity_of_file
from asyougo_gym.problems.task import Task
from asyougo_gym.scenario import LANDS
from asyougo_gym.stepping.episodes import OWN_GENERATOR, path_seeds

_USE_NUM_ENVS = (
    "since the steps would not be counted. For many environments, call make_env(num_envs=...), or "
    "make_env() several times in this process."
)
_COPIED = f"make_env and its environments cannot be copied or pickled, {_USE_NUM_ENVS}"
_FORKED = f"make_env's environments cannot be used in another process, {_USE_NUM_ENVS}"


class OverBudget(InputError):
    """A learner asked for a step past its budget."""


class Experience:
    """All that one training run takes from its environments.

    Args:
        task: The id and the training scenario.
        budget: The most steps.
        seed: The run's, which is mixed into every episode.
        test_lands: Those that it may not use, as `land_name` gives them.

    Attributes:
        steps: How many have been taken.
        changed: The scenario's fields and `reset`'s options that the learner has changed.
    """

    def __init__(self, task: Task, budget: int, seed: int, test_lands: Collection[str]) -> None:
        self.task, self._budget, self._seed, self._test_lands = task, budget, seed, test_lands
        self.steps = 0
        self.changed: set[str] = set()
        self.numbers = itertools.count()  # of its environments
        self._refusal: InputError | None = None  # it stands even if the learner catches it
        self._lock = threading.Lock()
        self._process = os.getpid()
        self._forked = mmap.mmap(-1, 1)  # a flag that a forked process shares with this one

    def __reduce__(self) -> NoReturn:
        raise InputError(_COPIED)

    def maker(self) -> Callable[..., Any]:
        """The function `make_env`."""
        single = type("CountedEnv", (_Counted, pkgutil.resolve_name(self.task.env_class)), {})
        vector = type("CountedEnvs", (_Counted, pkgutil.resolve_name(self.task.vector_class)), {})
        spec = dataclasses.replace(
            gym.spec(str(self.task.id)),
            entry_point=lambda **keywords: single(self, **keywords),
            vector_entry_point=lambda **keywords: vector(self, **keywords),
        )

        def make_env(num_envs: int | None = None, **keywords: Any) -> Any:
            """An environment on the training scenario, or with `num_envs` the vector form."""
            self.check()
            keywords.setdefault("scenario", self.task.scenario)
            if num_envs is None:
                return gym.make(spec, **keywords)
            return gym.make_vec(spec, num_envs, **keywords)

        return make_env

    def spend(self, steps: int) -> None:
        """Count steps that are about to be taken, or refuse them."""
        with self._lock:
            if self.steps + steps > self._budget and not self._refusal:
                self._refusal = OverBudget(
                    f"It asked for step {self.steps + steps:,} of a budget of {self._budget:,}. "
                    "Shorten its rollouts, so that they fit within `steps`."
                )
            self.check()
            self.steps += steps

    def check(self) -> None:
        """Raise if the learner has broken a rule, here or in another process."""
        if os.getpid() != self._process:
            self._forked[0] = 1
        if self._forked[0]:
            raise InputError(_FORKED)
        if self._refusal:
            raise self._refusal

    def end(self) -> None:
        """Check the run that has ended, and refuse any later step."""
        try:
            self.check()
        finally:
            self._refusal = InputError("What a learner returns may not step its environments.")

    def note(self, scenario: Scenario) -> None:
        """Take in an environment's scenario, and refuse it if it is on the test's land."""
        self.changed |= {
            name for name, value in scenario if value != getattr(self.task.scenario, name)
        }
        if scenario.land != self.task.scenario.land and land_name(scenario) in self._test_lands:
            self._refusal = InputError(
                f"The land {scenario.land} is kept for the test. Leave `land` out, and train on "
                "the one that make_env gives."
            )
        self.check()

    def mixed(self, seed: object) -> int:
        """A seed for this run alone. It is a hash, so it names no test episode either."""
        return int.from_bytes(hashlib.sha256(f"training {self._seed} {seed}".encode()).digest())


def land_name(scenario: Scenario) -> str | None:
    """What a scenario's land is known by: `west`, `east`, or a file's content."""
    land = scenario.land
    return land if land is None or land in LANDS else identity_of_file(land)


class _Counted:
    """Goes before one of our environments, single or vector, in a class's bases."""

    def __init__(self: Any, experience: Experience, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._experience, self._number, self._is_seeded = (
            experience,
            next(experience.numbers),
            False,
        )
        self._is_vector = isinstance(self, gym.vector.VectorEnv)
        self.action_space.seed(experience.mixed(f"actions {self._number}"))
        if self._is_vector:
            self.single_action_space.seed(experience.mixed(f"action {self._number}"))
        if self.ground is not Simulated:
            experience.changed.add("ground")
        if self.problem.id != experience.task.id:
            experience.changed.add("problem")
        experience.note(self.scenario)

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise InputError(_COPIED)

    def reset(self: Any, *, seed: Any = None, options: Info | None = None) -> Any:
        paths = self.num_envs if self._is_vector else 1
        if seed is None and self._np_random_seed == OWN_GENERATOR:
            seed = int(self.np_random.integers(2**62))
        asked = list(path_seeds(seed, paths)) or [None] * paths
        seeds: Any = [None if each is None else self._experience.mixed(each) for each in asked]
        if not self._is_seeded:
            unseeded = (self._experience.mixed((self._number, path)) for path in range(paths))
            seeds = [given or instead for given, instead in zip(seeds, unseeded, strict=True)]
        if not self._is_vector or not any(seeds):
            seeds = seeds[0]
        started = super().reset(seed=seeds, options=options)  # type: ignore[misc]
        self._is_seeded = True
        if options:
            given = {name for name in ("heights", "terrain") if options.get(name) is not None}
            self._experience.changed |= given
            self._experience.note(self.scenario)
        return started

    def step(self: Any, action: Any) -> Any:
        moving = 1
        if self._is_vector:
            moving = self.num_envs
            if self.autoreset_mode is AutoresetMode.NEXT_STEP:  # which spends a call on each reset
                moving -= int(np.count_nonzero(self.awaiting_reset))
        self._experience.spend(moving)
        try:
            return super().step(action)  # type: ignore[misc]
        except (InputError, gym.error.ResetNeeded):  # nothing has moved
            self._experience.spend(-moving)
            raise
