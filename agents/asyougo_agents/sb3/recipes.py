"""Builds an untrained Stable-Baselines3 (SB3) model from the tuned settings in `settings.toml`."""

import inspect
import tomllib
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from asyougo_agents.sb3.centring import CentreEachPath, CentreRewards
from asyougo_agents.sb3.maps import MapCurriculum, MapFeatures
from asyougo_agents.sb3.network import AheadFeatures, LinkFeatures, SummaryFeatures
from asyougo_agents.sb3.prices import LearnPrices
from asyougo_agents.sb3.vec_env import AsYouGoVecEnv
from asyougo_gym import InputError
from asyougo_gym.errors import unknown, whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems import AS_YOU_GO, EPISODE_STEPS
from asyougo_gym.problems.explore_forward import ExploreForward
from asyougo_gym.problems.task import Task
from asyougo_gym.problems.two_way import TwoWay
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.stepping.arguments import GroundMaker
from asyougo_gym.tasks import task_for

ALGORITHMS: dict[str, Any] = {
    "ppo": PPO,
    "a2c": A2C,
    "dqn": DQN,
    "maskable-ppo": MaskablePPO,
    "recurrent-ppo": RecurrentPPO,
    "ppo-lagrangian": PPO,
}
MAP_ALGORITHMS = "ppo", "maskable-ppo"
SETTINGS = tomllib.loads(Path(__file__).with_name("settings.toml").read_text(encoding="utf-8"))
# What PPO's network changes under an id. Each id's page in the manual has the gain.
_NETWORK_FOR_ID: dict[str, dict[str, Any]] = {
    ExploreForward.id: {"features_extractor_class": AheadFeatures},
    TwoWay.id: {"activation_fn": torch.nn.ReLU},
}
# Each model's own entropy coefficient, while `FadeEntropy` is lowering it. It is kept here and not
# in the callback, since an interrupted `learn` tells no callback that it has ended.
_UNFADED: weakref.WeakKeyDictionary[Any, float] = weakref.WeakKeyDictionary()


class FadeEntropy(BaseCallback):
    """Lowers the entropy bonus linearly to 0, which SB3 cannot schedule. See `settings.toml`.

    The model has its own setting back when `learn` ends. The bonus lasts for the whole run, or
    for the share of it that the model's `entropy_span` gives.
    """

    def _on_training_start(self) -> None:
        coefficient = getattr(self.model, "ent_coef", 0)  # DQN has none
        self._start = _UNFADED.setdefault(self.model, coefficient)

    def _on_training_end(self) -> None:
        start = _UNFADED.pop(self.model, 0)
        if start:
            vars(self.model)["ent_coef"] = start

    def _on_step(self) -> bool:
        if self._start:
            fade_steps = self.locals["total_timesteps"] * getattr(self.model, "entropy_span", 1)
            share_left = max(1 - self.num_timesteps / fade_steps, 0)
            vars(self.model)["ent_coef"] = self._start * share_left
        return True


def tuned_settings(
    algorithm: str,
    *,
    varied: bool = False,
    memory: bool = False,
    hills: bool = False,
    **overrides: Any,
) -> dict[str, Any]:
    """SB3's keywords for an algorithm, with ours from `settings.toml` beside them.

    Ours are `paths`, the number of parallel environments; `reward_scale`, for `CentreRewards`;
    `episode_steps`, if `varied` or `hills`; and `entropy_span`, for `ppo-lagrangian`.

    Args:
        algorithm: As for `make_model`.
        varied: Whether the channel parameters are randomised for each episode.
        memory: Whether observations end in `SummariseLinks`'s statistics of past links. The network
            then has ReLU in place of tanh, as values span a wide range over channels.
        hills: Whether the channel model has hills.
        **overrides: Act as if they stood in `settings.toml`, so a learning rate still falls to 0.
    """
    if algorithm not in ALGORITHMS:
        raise InputError(unknown("algorithm", algorithm, ALGORITHMS))
    tags = [tag for tag, applies in {"varied": varied, "hills": hills}.items() if applies]
    settings = _from_file(algorithm, tags) | overrides
    network = {
        "features_extractor_class": SummaryFeatures if memory else LinkFeatures,
        "net_arch": list(settings.pop("layers")),
        "activation_fn": torch.nn.ReLU if memory else torch.nn.Tanh,
    }
    if "lstm" in settings:
        network["lstm_hidden_size"] = settings.pop("lstm")
    settings.setdefault("policy_kwargs", network)
    settings["learning_rate"] = _falling(settings["learning_rate"])
    return settings


def default_settings(algorithm: str, tags: list[str], stock: bool) -> dict[str, Any]:
    """The value that `make_model` takes for each setting, on a task with these `tuning_tags`."""
    keywords = inspect.signature(ALGORITHMS[algorithm]).parameters
    defaults = {name: keyword.default for name, keyword in keywords.items()}
    defaults |= {"paths": 1, "episode_steps": EPISODE_STEPS, "entropy_span": 1}
    defaults["memory"] = _needs_memory(algorithm, tags, stock)
    if not stock:
        defaults |= _from_file(algorithm, tags)
    return defaults


def _from_file(algorithm: str, tags: list[str]) -> dict[str, Any]:
    """The tables of `settings.toml` that apply, with the more specific on top."""
    sections = [SETTINGS, *(SETTINGS[tag] for tag in tags)]
    family = "ppo" if "ppo" in algorithm else algorithm
    settings: dict[str, Any] = {}
    for tables in sections:
        for name in "all", family, algorithm:
            settings |= tables.get(name, {})
    return settings


def _needs_memory(algorithm: str, tags: list[str], stock: bool) -> bool:
    """Whether observations get statistics of past links by default, to reveal a hidden channel."""
    channel_is_hidden = "varied" in tags or "hills" in tags
    has_own_memory = algorithm == "recurrent-ppo"
    return channel_is_hidden and not has_own_memory and not stock


def make_model(
    algorithm: str,
    scenario: ScenarioLike = "forest",
    *,
    env: str = AS_YOU_GO,
    seed: int = 0,
    stock: bool = False,
    memory: bool | None = None,
    ground: GroundMaker = Simulated,
    **overrides: Any,
) -> Any:
    """An untrained model, for `learn(steps, FadeEntropy())`.

    Args:
        algorithm: `ppo`, `a2c`, `dqn`, `maskable-ppo`, `recurrent-ppo` or `ppo-lagrangian`.
        scenario: Where it trains. Only `ppo-lagrangian` reads its budgets (constraints).
        env: The environment's id.
        seed: Of the weights, the exploration and the episodes.
        stock: Whether to take SB3's defaults in one environment, and not the tuned settings.
        memory: Whether it sees `SummariseLinks`'s statistics of past links. By default it does
            with randomised channel parameters or hills, unless it is `stock` or `recurrent-ppo`.
        ground: A `Ground` class, for a channel model of your own.
        **overrides: As for `tuned_settings`.
    """
    for name, value in overrides.items():
        if isinstance(value, dict):  # SB3 writes into the dicts that it is given
            overrides[name] = dict(value)
    task = task_for(scenario, env)
    make_envs = partial(task.make_vector, ground=ground)
    return build_model(algorithm, task, make_envs, seed, overrides, stock, memory, ground)


def build_model(
    algorithm: str,
    task: Task,
    make_envs: Callable[..., Any],
    seed: int,
    overrides: dict[str, Any],
    stock: bool = False,
    memory: bool | None = None,
    ground: GroundMaker = Simulated,
) -> Any:
    """`make_model`, on the vector environment that `make_envs(paths, **arguments)` gives."""
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    # False only for a run that began before ids had networks of their own, and is resumed.
    network_for_id = overrides.pop("network_for_id", True)
    if isinstance(task, MapProblem):
        if memory or ground is not Simulated:
            raise InputError(f"{task.id} takes neither memory nor a ground. Leave them out.")
        return _map_model(algorithm, task, make_envs, seed, stock, overrides)

    tags = task.tuning_tags(ground)
    varied, hills = "varied" in tags, "hills" in tags
    if memory is None:
        memory = _needs_memory(algorithm, tags, stock)
    tuned = tuned_settings(algorithm, varied=varied, memory=memory, hills=hills, **overrides)
    is_plain_ppo = algorithm in ("ppo", "maskable-ppo") and not memory
    if network_for_id and is_plain_ppo and "policy_kwargs" not in overrides:
        tuned["policy_kwargs"] |= _NETWORK_FOR_ID.get(task.id, {})
    settings = overrides if stock else tuned

    envs = _monitored(make_envs, settings, memory)
    if algorithm == "ppo-lagrangian":
        envs = LearnPrices(envs)
    if not stock:
        centring = CentreEachPath if varied else CentreRewards
        envs = centring(envs, settings.pop("reward_scale"))
    return _built(algorithm, envs, seed, settings)


def _monitored(make_envs: Callable[..., Any], settings: dict[str, Any], memory: bool) -> VecEnv:
    """The environments. Our own settings are popped as they are used, which leaves SB3's."""
    paths, steps = settings.pop("paths", 1), settings.pop("episode_steps", EPISODE_STEPS)
    # The statistics of past links are made from the full info.
    native = make_envs(paths, max_episode_steps=steps, autoreset_mode="SameStep", full_info=memory)
    envs = AsYouGoVecEnv(native, full_info=False, memory=memory)
    return VecMonitor(envs, info_keywords=AsYouGoVecEnv.EPISODE_KEYS)


def _built(algorithm: str, envs: VecEnv, seed: int, settings: dict[str, Any]) -> Any:
    entropy_span = settings.pop("entropy_span", 1)
    policy = "MlpLstmPolicy" if algorithm == "recurrent-ppo" else "MlpPolicy"
    model = ALGORITHMS[algorithm](policy, envs, seed=seed, device="cpu", **settings)
    model.entropy_span = entropy_span  # for `FadeEntropy`
    seed_trails(model)
    return model


def _map_model(
    algorithm: str,
    task: MapProblem,
    make_envs: Callable[..., Any],
    seed: int,
    stock: bool,
    overrides: dict[str, Any],
) -> Any:
    """`make_model` for the map problem."""
    if algorithm not in MAP_ALGORITHMS:
        raise InputError(f"Under {task.id}, train {' or '.join(MAP_ALGORITHMS)}, not {algorithm}.")
    settings = overrides if stock else _from_file(algorithm, ["map"]) | overrides
    envs = _monitored(make_envs, settings, memory=False)
    walk_on_bias = settings.pop("walk_on_bias", 0)
    if not stock:
        envs = MapCurriculum(
            envs,
            head_start_db=settings.pop("head_start_db"),
            curriculum_steps=settings.pop("curriculum_steps"),
            reward_scale=settings.pop("reward_scale"),
        )
        network = {
            "features_extractor_class": settings.pop("features_class", MapFeatures),
            "features_extractor_kwargs": {"rows": task.rows, "columns": task.columns},
            "net_arch": list(settings.pop("layers")),
            "activation_fn": torch.nn.ReLU,
        }
        settings.setdefault("policy_kwargs", network)
        settings["learning_rate"] = _falling(settings["learning_rate"])

    model = _built(algorithm, envs, seed, settings)
    placing_nothing = [0, task.action_count // 2]  # going east, and going south
    model.policy.action_net.bias.data[placing_nothing] += walk_on_bias
    return model


def _falling(learning_rate: Any) -> Any:
    """A number as a schedule that falls linearly to 0. A schedule stays as it is."""
    if callable(learning_rate):
        return learning_rate
    return LinearSchedule(start=learning_rate, end=0.0, end_fraction=1.0)


def seed_trails(model: Any) -> None:
    """Seed a model's environments with episodes that are new to it, and that no other seed has."""
    # SB3 gives environment i the seed `seed + i`, so neighbouring seeds would share episodes.
    # Each part therefore has its own bits of one large seed, and the lowest 20 are left for i.
    training = 2**63  # far from the small seeds that users give
    run = model.seed << 20
    resumed_at = model.num_timesteps << 128
    model.env.seed(training + run + resumed_at)
