"""Our Gymnasium vector environment, behind the `VecEnv` interface of Stable-Baselines3 (SB3).

SB3 expects a list of separate environments, each with an `info` dict of its own. Ours steps them
all as rows of arrays, and calls each row a path. This module translates between the two.
"""

import inspect
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array, Info
from asyougo_gym.ground import Simulated
from asyougo_gym.maps.land import ByPath
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.stepping.arguments import SET_AT_RESET, GroundMaker, plain
from asyougo_gym.stepping.autoreset import Autoresetting
from asyougo_gym.tasks import scenario_for, task_for
from asyougo_gym.wrappers.infos import of_last_action
from asyougo_gym.wrappers.summaries import VectorSummariseLinks


class AsYouGoVecEnv(VecEnv):
    """SB3's `VecEnv` over our vector environment for any id, which steps its paths as arrays.

    An episode's last `info` has `EPISODE_KEYS`, for `VecMonitor(info_keywords=...)`.

    Args:
        num_envs: How many parallel environments, or paths, there are. Or a vector environment of
            ours to wrap, as from `gym.make_vec` or a learner's `make_env`, which is switched to
            same-step autoreset. It has its own `env`, `ground` and `arguments`.
        env: The environment's id.
        full_info: If false, only an episode's last info has anything in it, which is much faster.
        memory: Whether observations end in `SummariseLinks`'s statistics of past links.
        ground: A `Ground` class, for a channel model of your own.
        **arguments: For `AsYouGoVectorEnv`, such as `scenario`.

    Attributes:
        spent: The last step's power in mW, outage and relays, `(3, num_envs)`.
    """

    EPISODE_KEYS = "cost_per_step", "power_mw_per_step", "outage_per_step", "mean_hop"

    def __init__(
        self,
        num_envs: int | VectorEnv[Any, Any, Any] = 64,
        *,
        env: str = AS_YOU_GO,
        full_info: bool = True,
        memory: bool = False,
        ground: GroundMaker = Simulated,
        **arguments: Any,
    ) -> None:
        if isinstance(num_envs, VectorEnv):
            if arguments or env != AS_YOU_GO or ground is not Simulated:
                raise InputError(
                    "This vector environment is made already. Give its id, ground and other "
                    "arguments to the function that makes it."
                )
            given = _in_same_step_mode(num_envs)
        else:
            arguments["full_info"] = full_info or memory  # statistics are made from the full info
            given = _make_vector(num_envs, env, ground, arguments)
        outer = VectorSummariseLinks(given) if memory else given
        self.envs = envs = given.unwrapped
        self._outer = outer  # the one to step: `envs`, or its outermost wrapper
        self._full_info = full_info
        self._steps = 0  # by which `LearnPrices` checks that it sees every step
        self.spent = np.zeros((3, envs.num_envs))
        self._one_step = np.ones(envs.num_envs)
        # Each episode's sums so far, in the rows that `_episode_metrics` names. For speed they are
        # one array, which takes one addition at each step.
        self._totals = np.zeros((6, envs.num_envs))
        super().__init__(envs.num_envs, outer.single_observation_space, outer.single_action_space)

    def set_options(self, options: list[Info] | Info | None = None) -> None:
        """Give the next `reset` its options, such as a new `scenario`, which all paths share.

        Args:
            options: One dict, or a list with one for each path. Those may differ only in `terrain`,
                which has the channel parameters, and in a map's `heights`.
        """
        if isinstance(options, list):
            if len(options) != self.num_envs:
                raise InputError(
                    f"Give one dict of options or a list of {self.num_envs}, not {len(options)}."
                )
            options = _merged([each or {} for each in options])
        super().set_options(options)

    def reset(self) -> Array:
        """Start new episodes, and return their observations, `(num_envs, width)`."""
        observations, info = self._outer.reset(seed=self._seeds, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self._totals[:] = 0
        self.reset_infos = [_row(info, path) for path in range(self.num_envs)]
        return np.asarray(observations)

    def step_async(self, actions: Array) -> None:
        """Hold `actions`, one for each path, for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[Info]]:
        """Step, and return observations, rewards, dones and infos. Ended paths start again."""
        observations, rewards, terminated, truncated, info = self._outer.step(self._actions)
        hop = of_last_action(info, "hop")  # the new hop's length in steps, or 0 for walking on
        power_mw = of_last_action(info, "power_mw")
        outage = of_last_action(info, "outage")
        placed = hop > 0
        self._steps += 1
        self.spent[:] = power_mw, outage, placed
        self._totals += (-rewards, power_mw, outage, self._one_step, hop, placed)

        infos = [_row(info, path) if self._full_info else {} for path in range(self.num_envs)]
        if "final_obs" in info:
            # These paths have been reset already, so `info` is that of their next episode.
            for path in np.flatnonzero(info["_final_obs"]):
                self.reset_infos[path] = _row(info, path)
                infos[path] = _row(info["final_info"], path) | {
                    "terminal_observation": info["final_obs"][path],
                    "TimeLimit.truncated": bool(truncated[path] and not terminated[path]),
                    **self._episode_metrics(path),
                }
                self._totals[:, path] = 0
        dones = terminated | truncated
        return observations, rewards.astype(np.float32), dones, infos

    def _episode_metrics(self, path: Any) -> dict[str, float]:
        """The values of `EPISODE_KEYS`, for the episode that `path` has just ended."""
        cost, power_mw, outage, steps, hop_lengths, relays = self._totals[:, path].tolist()
        mean_hop = hop_lengths / relays if relays else np.nan
        metrics = cost / steps, power_mw / steps, outage / steps, mean_hop
        return dict(zip(self.EPISODE_KEYS, metrics, strict=True))

    def close(self) -> None:
        """Close any windows."""
        self._outer.close()

    def get_images(self) -> list[Any]:
        """A frame for each path, or None for each without a `render_mode`."""
        return list(self.envs.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """An attribute for each path, as its single environment would have it.

        Args:
            attr_name: The attribute's name.
            indices: The paths, by default all.
        """
        paths = list(self._get_indices(indices))
        value = getattr(self.envs, attr_name)
        if inspect.ismethod(value):
            return [partial(self._call_one, attr_name, path) for path in paths]
        # Gymnasium gives one environment's spaces the prefix `single_`.
        value = getattr(self._outer, f"single_{attr_name}", value)
        return [value[path] if isinstance(value, np.ndarray) else value for path in paths]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Refuse, since paths share one scenario, which `set_options` changes."""
        raise InputError(
            f"These environments have no attributes of their own to set. {SET_AT_RESET}"
        )

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Call a single environment's method on each path.

        Args:
            method_name: The method's name.
            *args: For the method.
            indices: The paths, by default all.
            **kwargs: For the method.
        """
        paths = list(self._get_indices(indices))
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], paths)
        if method_name == "reset":
            return self._reset_some(paths, *args, **kwargs)
        if method_name == "step":
            raise InputError(
                "These environments step together. Call step(actions) on the AsYouGoVecEnv."
            )
        rows = getattr(self.envs, method_name)(*args, **kwargs)
        if isinstance(rows, dict):
            return [_row(rows, path) for path in paths]
        return [None if rows is None else rows[path] for path in paths]

    def _call_one(self, method_name: str, path: int, *args: Any, **kwargs: Any) -> Any:
        return self.env_method(method_name, *args, indices=path, **kwargs)[0]

    def _reset_some(
        self, paths: list[int], *, seed: int | None = None, options: Info | None = None
    ) -> list[tuple[Array, Info]]:
        """Reset only these paths, and return the observation and info of each."""
        chosen = np.zeros(self.num_envs, dtype=bool)
        chosen[paths] = True
        seeds = None if seed is None else [seed] * self.num_envs
        options = {**(options or {}), "reset_mask": chosen}
        observations, info = self._outer.reset(seed=seeds, options=options)
        self._totals[:, chosen] = 0
        return [(observations[path], _row(info, path)) for path in paths]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """False for each path in `indices`, whatever the `wrapper_class`."""
        return [False for _ in self._get_indices(indices)]


def _make_vector(paths: int, env: str, ground: GroundMaker, arguments: dict[str, Any]) -> Any:
    keywords = [name for name in ("scenario", *Scenario.model_fields) if name in arguments]
    task = task_for(scenario_for({name: arguments.pop(name) for name in keywords}, env), env)
    return task.make_vector(
        paths, autoreset_mode=AutoresetMode.SAME_STEP, ground=ground, **arguments
    )


def _in_same_step_mode(envs: Any) -> Any:
    """`envs`, set to start a new episode in the step that ends the last, as SB3 expects."""
    native = envs.unwrapped
    if not isinstance(native, Autoresetting):
        raise InputError(
            f"AsYouGoVecEnv wraps our own vector environments, not a {type(native).__name__}. Make "
            "one with gym.make_vec(id, num_envs) or make_env(num_envs=...)."
        )
    if native.autoreset_mode is AutoresetMode.SAME_STEP:
        return envs
    wrapper = envs
    while wrapper is not native:
        # Gymnasium's wrappers note the mode when they are made, and would go on with the old one.
        if vars(wrapper).keys() & {"autoreset_mode", "_autoreset_mode"}:
            raise InputError(
                f"{type(wrapper).__name__} was made for another autoreset mode. Make the "
                'environment inside it with autoreset_mode="SameStep".'
            )
        wrapper = wrapper.env
    native.autoreset_mode = native.metadata["autoreset_mode"] = AutoresetMode.SAME_STEP
    return envs


def _row(info: Info, path: Any) -> Info:
    """One path's part of a vector `info`, without Gymnasium's masks and final observations."""
    return {
        key: _row(rows, path) if isinstance(rows, dict) else rows[path]  # a wrapper may add a dict
        for key, rows in info.items()
        if not key.startswith(("_", "final_"))
    }


def _merged(options: list[Info]) -> Info:
    """Each path's reset options as one dict, for our vector environment."""
    shared = [{key: each[key] for key in each.keys() - {"terrain", "heights"}} for each in options]
    if any(plain(each) != plain(shared[0]) for each in shared):
        raise InputError(
            "These environments share one scenario. Give them all the same options, or use vary."
        )
    merged = shared[0]
    if heights := {path: each["heights"] for path, each in enumerate(options) if "heights" in each}:
        merged["heights"] = ByPath(heights)
    terrains = [each.get("terrain", {}) for each in options]
    if any(plain(each) != plain(terrains[0]) for each in terrains):
        terrains = [terrain or {} for terrain in terrains]
        names = {name for terrain in terrains for name in terrain}
        merged["terrain"] = {name: [terrain.get(name) for terrain in terrains] for name in names}
    elif "terrain" in options[0]:
        merged["terrain"] = terrains[0]
    return merged
