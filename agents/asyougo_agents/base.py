"""What an agent is, and the plumbing that the shipped ones share."""

import secrets
from typing import Any, ClassVar, Protocol

import numpy as np

from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import whole_number
from asyougo_gym.physics import streams
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.scenario import ScenarioLike

_AGENT_STREAM = -1 % 2**64  # a trail's streams are numbered by episode, from 0


class Agent(Protocol):
    """Anything with these two methods. It learns inside `act`, each path on its own."""

    def reset(self, num_paths: int = 1, seed: int | None = None) -> None:
        """Forget all that was learned.

        Args:
            num_paths: How many paths it will walk at once.
            seed: For its random numbers. Path `i` draws from `seed + i`.
        """

    def act(self, observation: Array, info: Info) -> Any:
        """Learn from a step, and choose the next actions.

        Args:
            observation: Shape (paths, width), or (width,) for one path.
            info: The step's. Learners need `measured` and `link_outages`.

        Returns:
            An action for each path, or one int for one observation.
        """


class NotApplicable(InputError):
    """The agent is not made for this scenario or environment.

    Raise it before the first step, and a leaderboard shows the agent as not applicable there.
    """


class BatchAgent:
    """A base class for agents that act in many parallel environments, or paths, at once.

    A subclass sets up each path's state in `_forget()`, which `reset` calls. It learns and decides
    in `_act(observations, info)`, which takes the shape (paths, width) and returns (paths,).

    Args:
        scenario: The agent's assumed model: the radio, the prices and the channel.
        env: The environment's id.

    Attributes:
        problem: The rules of that id.
        stationary: Whether the action depends on the observation alone.
        environments: The ids that it works on, if not all.
    """

    stationary = False
    environments: ClassVar[tuple[str, ...]] = ()
    _decided: Array | None = None

    def __init__(self, scenario: ScenarioLike = "forest", *, env: str = AS_YOU_GO) -> None:
        self.problem = Problem(scenario, env)
        self.scenario = self.problem.scenario
        self._tariff = Tariff.of(self.scenario)
        self._num_paths = 1
        if self.environments and self.problem.id not in self.environments:
            raise NotApplicable(
                f"{type(self).__name__} does not apply to {self.problem.id}. "
                f"It works on {', '.join(self.environments)}."
            )

    def reset(self, num_paths: int = 1, seed: int | None = None) -> None:
        """Forget all that was learned.

        Args:
            num_paths: How many paths it will walk at once.
            seed: For its random numbers. Path `i` draws from `seed + i`.
        """
        self._num_paths = whole_number("num_paths", num_paths, 1)
        self._seed = secrets.randbits(63) if seed is None else whole_number("seed", seed, 0)
        self._forget()

    def act(self, observation: Array, info: Info | None = None) -> Any:
        """Learn from a step, and choose the next actions.

        Args:
            observation: Shape (paths, width), or (width,) for one path.
            info: The step's. Learners need `measured` and `link_outages`.

        Returns:
            An action for each path, or one int for one observation.
        """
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
        self._decided = (info or {}).get("decided")
        actions = self._act(observations, info or {})
        return int(actions[0]) if single else actions

    def _forget(self) -> None:
        """Set up the state of `_num_paths` fresh paths."""

    def _act(self, observations: Array, info: Info) -> Array:
        raise NotImplementedError

    def _taken(self, actions: Array) -> Array:
        """The actions to learn from: those in `info["decided"]`, where a walker has overruled."""
        return actions if self._decided is None else np.reshape(self._decided, actions.shape)

    def _per_path(self, start: Any) -> Array:
        """A copy of `start` for each path, with paths adjacent in memory."""
        return np.array(np.broadcast_to(start, (self._num_paths, *np.shape(start))), order="F")

    def _measurements(self, info: Info) -> tuple[Array, Array]:
        """Which links were measured, by path and length, and their outages."""
        shape = self._num_paths, self.problem.max_hop
        if np.size(info.get("measured", ())) != shape[0] * shape[1]:
            raise InputError(
                "A learner needs the step's info, from an environment whose max_hop is "
                f"{shape[1]} like its own: call act(observation, info)."
            )
        return np.reshape(info["measured"], shape), np.reshape(info["link_outages"], (*shape, -1))


class Dice:
    """Uniform draws, one stream for each path, so that no path depends on the batch."""

    def __init__(self, seed: int, num_paths: int) -> None:
        self._keys = streams.branch(streams.seed_keys(range(seed, seed + num_paths)), _AGENT_STREAM)
        self._thrown = 0

    def throw(self) -> Array:
        """One draw from 0 to 1 for each path."""
        self._thrown += 1
        return streams.uniform(streams.at(self._keys, self._thrown))

    def allowed_action(self, problem: Problem, observations: Array) -> Array:
        """Any allowed action for each path, with equal probability."""
        masks = problem.allowed(problem.distance(observations), problem.must_place(observations))
        return self.pick(masks)

    def pick(self, masks: Array) -> Array:
        """For each path, one of the actions that `masks`, shape (paths, actions), allows."""
        allowed_so_far = np.cumsum(masks, axis=1)
        rank = np.floor(self.throw() * allowed_so_far[:, -1])
        return np.asarray((allowed_so_far > rank[:, None]).argmax(axis=1))
