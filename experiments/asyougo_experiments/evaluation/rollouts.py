"""`Rollouts`: how a task's episodes are walked and scored. Each kind of task has a subclass."""

import abc
import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic

import numpy as np

from asyougo_agents import Agent
from asyougo_experiments.evaluation.results import Evaluation
from asyougo_experiments.evaluation.walking import AgentLoop, agent_seed, trail_seed
from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError
from asyougo_gym.ground import Simulated
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.problems.task import TaskT
from asyougo_gym.solver import Solution
from asyougo_gym.stepping.arguments import GroundMaker
from asyougo_gym.wrappers import VectorRecordRegret

DEFAULT_STEPS = 2000

Progress = Callable[[int], object]
Watch = Mapping[str, Callable[[Any], Array]]


@dataclass
class Rollouts(abc.ABC, Generic[TaskT]):
    """The seeded rollouts of one task, for `evaluate`, `collect`, `train` and the leaderboard.

    The fields are `evaluate`'s arguments. A subclass's `__post_init__` checks them, and sets the
    attributes.

    Attributes:
        recorded_at: The steps at which totals are recorded. The last is the rollout's length.
        time_limit: The `max_episode_steps` of a data set's environment, which ends with a rollout.
        paths_at_once: How many rollouts a batch has, which bounds memory.
        info_size: How many numbers a path's `info` has at each step, beyond the usual few.
        solver_size: How many numbers are kept for each path, to charge its regret.
    """

    task: TaskT
    seed: int = 0
    steps: int = DEFAULT_STEPS
    ground: GroundMaker = Simulated
    planned: bool | None = None
    checkpoints: Iterable[int] | None = None

    autoreset_mode: ClassVar[str]
    derived_metric: ClassVar[str] = "cost"  # a name that results use beside the loop's totals

    def __post_init__(self) -> None:
        self.steps = self.task.rollout_steps(self.steps)  # as asked, unless episodes are whole
        self.recorded_at = [self.steps]
        self.time_limit: int | None = None
        self.paths_at_once = 1
        self.info_size = self.solver_size = 0

    @abc.abstractmethod
    def result(self, totals: dict[str, Array]) -> Evaluation:
        """What `evaluate` returns for these `totals`."""

    @functools.cached_property
    def optimum(self) -> tuple[Solution | None, str]:
        """The optimum that all episodes share, if any. Then, if there is no regret, the reason."""
        return None, ""

    def tariff(self) -> Tariff:
        """The cost weights at which costs are counted."""
        return Tariff.of(self.task.scenario)

    def loop(self, agent: Agent, envs: Any, first_path: int) -> AgentLoop:
        """The agent-environment loop, at the start of a batch."""
        return AgentLoop(agent, envs, self.seed, first_path)

    def hidden_parameters(self, envs: Any) -> dict[str, Array]:
        """The channel parameters that differ from the scenario's, by path, for a data set."""
        return {}

    def learning_curve(self, effort: int) -> tuple[dict[str, Any], list[str]]:
        """For a point on a learning curve: the size to `evaluate` at, and the metrics to keep.

        `effort` is the steps of a trail whose simulation would take about as long.
        """
        return {"steps": effort}, ["cost", "power_mw", "outage", "hop"]

    # The rest is the same for every kind.

    def totals(
        self,
        agent: Agent,
        paths: range,
        regret: bool,
        watch: Watch | None = None,
        progress: Progress | None = None,
    ) -> dict[str, Array]:
        """Run the rollouts numbered `paths`, for running totals of shape (paths, checkpoints)."""
        parts = []
        for some in in_batches(paths, self.paths_at_once):
            with self.start(agent, some, VectorRecordRegret if regret else None) as loop:
                parts.append(self._record(loop, watch or {}, progress))
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    @contextlib.contextmanager
    def start(self, agent: Agent, paths: range, wrapper: Any, **more: Any) -> Iterator[AgentLoop]:
        """The agent at the start of these rollouts, with the global random generators seeded.

        Their vector environment takes `more` arguments, and is put in the `wrapper`, if any.
        """
        more |= {"autoreset_mode": self.autoreset_mode, "ground": self.ground}
        with seeded(trail_seed(agent_seed(self.seed), paths.start + 1)):
            envs = self.task.make_vector(len(paths), max_episode_steps=None, **more)
            yield self.loop(agent, wrapper(envs) if wrapper else envs, paths.start)

    def _record(self, loop: AgentLoop, watch: Watch, progress: Progress | None) -> dict[str, Array]:
        """Walk to the end, and record the totals and watched values at each checkpoint."""
        if taken := watch.keys() & {*loop.totals, self.derived_metric}:
            raise InputError(f"{min(taken)} is a metric already. Give what you watch another name.")
        paths = len(loop.observations)
        recorded = {key: np.empty((paths, len(self.recorded_at))) for key in (*loop.totals, *watch)}
        for column, checkpoint in enumerate(self.recorded_at):
            while loop.steps < checkpoint:
                loop.step()
                if progress:
                    progress(paths)
            for key, totals in loop.totals.items():
                recorded[key][:, column] = totals
            for key, read in watch.items():
                recorded[key][:, column] = read(loop.agent)
        return recorded


def in_batches(paths: range, size: int) -> list[range]:
    """The numbers of some rollouts, cut into batches of at most `size`."""
    return [paths[first : first + size] for first in range(0, len(paths), size)]
