"""A recording as a Gymnasium environment."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from asyougo_experiments.field.replay.reading import Recording
from asyougo_experiments.field.replay.trails import cut
from asyougo_gym import InputError
from asyougo_gym.arrays import Array, Info
from asyougo_gym.env import AsYouGoEnv
from asyougo_gym.errors import unknown, whole_number
from asyougo_gym.ground.recorded import Recorded
from asyougo_gym.problems import AS_YOU_GO, FINITE, STEP_BACK
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.routes import Ending
from asyougo_gym.scenario import ScenarioLike


class RecordedEnv(AsYouGoEnv):
    """An environment on `Recorded` ground, whose episodes end at the last location."""

    def __init__(self, signal_dbm: ArrayLike, **arguments: Any) -> None:
        signal = np.asarray(signal_dbm, dtype=float)
        super().__init__(ground=partial(Recorded, signal_dbm=signal), **arguments)
        self._last_position = signal.shape[1]

    def step(self, action: Any) -> tuple[Array, float, bool, bool, Info]:
        """See `AsYouGoEnv.step`. At the last location, walking on places at the best power."""
        # The finite trail shows its end, and has its own rule there.
        if self.problem.id == FINITE or self._walk.position < self._last_position:
            return super().step(action)
        tariff = Tariff.of(self.scenario)
        ending = Ending(self.problem, tariff)
        forced = self.problem.check_action(action) == 0
        if forced:
            seen = self.problem.observe(self._walk, False)
            action = int(ending.instead_of_walking(seen[None])[0])
        observation, reward, _, _, info = super().step(action)
        info["forced"] = forced or info["forced"]
        if info.get("returned"):  # the last location still takes a node
            truth = self.true_observation()
            node = ending.after_going_back(np.array([True]), observation[None], truth[None])
            reward -= tariff.hop_cost(node.power_mw, node.outage).item()
            info["hop"] += node.hop.item()
            info["power_mw"] += node.power_mw.item()
            info["outage"] += node.outage.item()
            info["relays"] = 2
        return observation, reward, True, False, info


def recorded_env(
    recording: Recording,
    scenario: ScenarioLike = "forest",
    *,
    every: int = 1,
    one_way: bool = False,
    trail: int | None = None,
    env: str = AS_YOU_GO,
    render_mode: str | None = None,
) -> gym.Env[Array, Any]:
    """Make a Gymnasium environment of measured links. Its episodes are the trails of `replay`.

    Args:
        recording: The measured links, from `read_recording`.
        scenario: The radio and cost weights.
        every: How many measured locations make one step.
        one_way: Whether to walk only towards higher positions.
        trail: The index of the one trail to use, from 0. By default each reset draws one.
        env: The environment id whose spaces and rules to use: `AsYouGo-v0`, `AsYouGoStepBack-v0`,
            or `AsYouGoFinite-v0`, whose observation shows the trail's end.
        render_mode: As for `gym.make`.
    """
    if env not in (known := (AS_YOU_GO, FINITE, STEP_BACK)):
        raise InputError(unknown("environment for a recording", env, known))
    trails = cut(recording, scenario, every, one_way)
    signal = trails.signal_dbm
    if trail is not None:
        signal = signal[[whole_number("trail", trail, 0, len(signal) - 1)]]
    entry = f"{__name__}:{RecordedEnv.__name__}"
    spec = EnvSpec("AsYouGoRecorded-v0", entry, order_enforce=False, disable_env_checker=True)
    return gym.make(
        spec, signal_dbm=signal, scenario=trails.scenario, problem=env, render_mode=render_mode
    )
