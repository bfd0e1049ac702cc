"""Builds an untrained SB3 model from the settings in `settings.toml`."""

import tomllib
import weakref
from pathlib import Path
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from asyougo_agents.sb3.network import LinkFeatures
from asyougo_agents.sb3.vec_env import AsYouGoVecEnv, CentreRewards
from asyougo_gym import InputError
from asyougo_gym.errors import unknown, whole_number
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.scenario import ScenarioLike

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN, "maskable-ppo": MaskablePPO}
SETTINGS = tomllib.loads(Path(__file__).with_name("settings.toml").read_text(encoding="utf-8"))
# Kept by model, since an interrupted `learn` tells no callback that it has ended.
_UNFADED: weakref.WeakKeyDictionary[Any, float] = weakref.WeakKeyDictionary()


class FadeEntropy(BaseCallback):
    """Lowers the entropy bonus linearly to 0, which SB3 cannot schedule. See `settings.toml`.

    The model has its own setting back when `learn` ends.
    """

    def _on_training_start(self) -> None:
        self._start = _UNFADED.setdefault(self.model, getattr(self.model, "ent_coef", 0))

    def _on_training_end(self) -> None:
        if start := _UNFADED.pop(self.model, 0):
            vars(self.model)["ent_coef"] = start

    def _on_step(self) -> bool:
        if self._start:
            left = max(1 - self.num_timesteps / self.locals["total_timesteps"], 0)
            vars(self.model)["ent_coef"] = self._start * left
        return True


def tuned_settings(algorithm: str, **overrides: Any) -> dict[str, Any]:
    """SB3's keywords for an algorithm, with `paths` and `reward_scale` beside them.

    `overrides` act as if they stood in `settings.toml`, so a learning rate still falls to 0.
    """
    if algorithm not in ALGORITHMS:
        raise InputError(unknown("algorithm", algorithm, ALGORITHMS))
    settings: dict[str, Any] = SETTINGS["all"] | SETTINGS[algorithm.removeprefix("maskable-")]
    settings |= overrides
    network = {"net_arch": list(settings.pop("layers")), "activation_fn": torch.nn.Tanh}
    settings.setdefault("policy_kwargs", {"features_extractor_class": LinkFeatures, **network})
    if not callable(settings["learning_rate"]):
        settings["learning_rate"] = LinearSchedule(settings["learning_rate"], 0.0, 1.0)
    return settings


def make_model(
    algorithm: str,
    scenario: ScenarioLike = "forest",
    *,
    env: str = AS_YOU_GO,
    seed: int = 0,
    stock: bool = False,
    **overrides: Any,
) -> Any:
    """A model for `learn(steps, FadeEntropy())`: tuned, or SB3's defaults on one path."""
    tuned = tuned_settings(algorithm, **overrides)
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    settings = overrides if stock else tuned
    envs: VecEnv = AsYouGoVecEnv(
        settings.pop("paths", 1), env=env, full_info=False, scenario=scenario
    )
    envs = VecMonitor(envs, info_keywords=AsYouGoVecEnv.EPISODE_KEYS)
    if not stock:
        envs = CentreRewards(envs, settings.pop("reward_scale"))
    model = ALGORITHMS[algorithm]("MlpPolicy", envs, seed=seed, device="cpu", **settings)
    # SB3 gives path i the seed `seed + i`, so that neighbouring seeds would share trails.
    envs.seed(2**63 + (seed << 20))
    return model
