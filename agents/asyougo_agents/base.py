"""The interface of an agent, and the base class and random numbers that ours share.

An agent acts in many parallel environments at once. Each is called a path, and is one row of the
observations. An agent learns in each path separately, so that paths are independent runs.
"""

import secrets
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Protocol, TypeAlias, get_args, get_origin

import numpy as np

from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import whole_number
from asyougo_gym.physics import streams
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.problems.task import Task, TaskT
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.tasks import task_for

# An environment numbers its random streams by episode, from 0. Agents take the last number, so that
# an agent and an environment with the same seed share no random numbers.
_AGENT_STREAM = 2**64 - 1
MakeEnv: TypeAlias = Callable[..., Any]  # gives a learner its environments


class Agent(Protocol):
    """Anything with these two methods.

    It learns inside `act`, separately in each of its parallel environments, or paths.
    """

    def reset(self, num_paths: int = 1, seed: int | None = None) -> None:
        """Forget all that was learned.

        Args:
            num_paths: How many parallel environments it will act in.
            seed: For its random numbers. Path `i` draws from `seed + i`.
        """

    def act(self, observation: Array, info: Info) -> Any:
        """Learn from a step, and choose the next actions.

        Args:
            observation: Shape (paths, width), or (width,) for one path.
            info: What the environment returned with it. Learners need `measured`, which says
                which links were measured, and those links' `link_outages`.

        Returns:
            An action for each path, or one int for one observation.
        """


class NotApplicable(InputError):
    """The agent is not made for this scenario or environment.

    Raise it before the first step, and a leaderboard shows the agent as not applicable there.
    """


class BatchAgent(Generic[TaskT]):
    """A base class for agents that act in many parallel environments, or paths, at once.

    A subclass sets up each path's state in `_forget()`, which `reset` calls. It learns and decides
    in `_act(observations, info)`, which takes the shape (paths, width) and returns (paths,).

    One that is only for trails subclasses `BatchAgent[Problem]`, and one for maps
    `BatchAgent[MapProblem]`. Its `problem` then has that type, and other ids do not apply to it.

    Args:
        scenario: The agent's assumed model: the radio, the prices (cost weights) and the channel.
        env: The environment's id.

    Attributes:
        problem: The rules of that id.
        stationary: Whether the action depends on the observation alone.
        environments: The ids that it works on, if not all.
    """

    stationary = False
    environments: ClassVar[tuple[str, ...]] = ()
    _kind: ClassVar[Any] = Task  # what stands in the brackets of `BatchAgent[...]`
    _decided: Array | None = None  # see `_taken`

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for base in vars(cls).get("__orig_bases__", ()):
            if get_origin(base) is BatchAgent and hasattr(get_args(base)[0], "kind_name"):
                (cls._kind,) = get_args(base)

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> None:
        task = task_for(scenario, env)
        refusal = f"{type(self).__name__} does not apply to {task.id}."
        if self.environments and task.id not in self.environments:
            raise NotApplicable(f"{refusal} It works on {', '.join(self.environments)}.")
        if not isinstance(task, self._kind):
            raise NotApplicable(f"{refusal} It is for {self._kind.kind_name}.")
        self.problem: TaskT = task
        self.scenario: Scenario = task.scenario
        self._tariff = Tariff.of(self.scenario)  # gives a hop's cost, from powers and prices
        self._num_paths = 1

    def reset(self, num_paths: int = 1, seed: int | None = None) -> None:
        """Forget all that was learned, and take on `num_paths` paths. See `Agent.reset`."""
        self._num_paths = whole_number("num_paths", num_paths, 1)
        self._seed = secrets.randbits(63) if seed is None else whole_number("seed", seed, 0)
        self._forget()

    def act(self, observation: Array, info: Info | None = None) -> Any:
        """Learn from a step, and choose the next actions. See `Agent.act`."""
        observations = np.asarray(observation)
        single = observations.ndim == 1
        observations = np.atleast_2d(observations)
        if observations.shape[1:] != (self.problem.width,):
            raise InputError(
                f"This agent expects observations of {self.problem.width} numbers, not of shape "
                f"{np.shape(observation)}. Build it with the environment's scenario and env= id."
            )
        if not self.stationary and len(observations) != self._num_paths:
            raise InputError(
                f"This agent is on {self._num_paths} path(s) but got {len(observations)} "
                f"observation(s). Call reset(num_paths={len(observations)}) first."
            )
        info = info or {}
        self._decided = info.get("decided")
        actions = self._act(observations, info)
        return int(actions[0]) if single else actions

    def _forget(self) -> None:
        """Set up the state of `_num_paths` fresh paths."""

    def _act(self, observations: Array, info: Info) -> Array:
        """Learn and decide. `observations` are (paths, width), and the actions are (paths,)."""
        raise NotImplementedError

    def _taken(self, actions: Array) -> Array:
        """The actions to learn from, which are usually the agent's own `actions`.

        A person who walks a real trail may overrule its advice. `info["decided"]` then holds what
        was done.
        """
        if self._decided is None:
            return actions
        return np.reshape(self._decided, actions.shape)

    def _per_path(self, start: Any) -> Array:
        """A copy of `start` for each path, in the shape (paths, *start.shape)."""
        shape = (self._num_paths, *np.shape(start))
        # Fortran order puts the paths side by side in memory, where numpy is fastest over them.
        return np.array(np.broadcast_to(start, shape), order="F")

    def _measurements(self, info: Info) -> tuple[Array, Array]:
        """This step's links, from where the walker stands back to the earlier nodes in reach.

        Returns:
            `measured`, booleans of shape (paths, max_hop). Column `r - 1` is true if there is a
            node `r` steps back. Then those links' outage probabilities at each power level, of
            shape (paths, max_hop, levels).
        """
        paths = self._num_paths
        max_hop = self.scenario.max_hop
        if np.size(info.get("measured", ())) != paths * max_hop:
            raise InputError(
                "A learner needs the step's info, from an environment whose max_hop is "
                f"{max_hop} like its own: call act(observation, info)."
            )
        measured = np.reshape(info["measured"], (paths, max_hop))
        outages = np.reshape(info["link_outages"], (paths, max_hop, -1))
        return measured, outages


class Dice:
    """An agent's random number generator.

    Each path has a stream of its own, so its draws do not depend on how many paths run beside it.
    As in JAX, a draw is a hash of a key and a counter.
    """

    def __init__(self, seed: int, num_paths: int) -> None:
        path_keys = streams.seed_keys(range(seed, seed + num_paths))
        self._keys = streams.branch(path_keys, _AGENT_STREAM)
        self._thrown = 0  # the counter

    def throw(self) -> Array:
        """One uniform draw from 0 to 1 for each path."""
        self._thrown += 1
        return streams.uniform(streams.at(self._keys, self._thrown))

    def pick(self, masks: Array) -> Array:
        """For each path, an action drawn uniformly from the 1s of `masks`, (paths, actions)."""
        allowed_so_far = np.cumsum(masks, axis=1)
        allowed_count = allowed_so_far[:, -1]
        to_skip = np.floor(self.throw() * allowed_count)  # from 0 to allowed_count - 1
        past_the_skipped = allowed_so_far > to_skip[:, None]
        return np.asarray(past_the_skipped.argmax(axis=1))  # the first that is true
