"""A kind of task that is neither a trail nor a map goes through `evaluate` and `collect`."""

import gymnasium as gym
import numpy as np
import pytest

from asyougo_agents import NotApplicable
from asyougo_experiments.collecting import collect
from asyougo_experiments.evaluation import Evaluation, evaluate
from asyougo_experiments.evaluation.evaluating import ROLLOUTS
from asyougo_experiments.evaluation.rollouts import Rollouts
from asyougo_gym import tasks
from asyougo_gym.physics import streams
from asyougo_gym.problems.task import Task
from asyougo_gym.stepping.autoreset import Autoresetting

TOY, MASTS = "Masts-v0", 3


class Masts(Task):
    """Each of three masts sends at 1 or 2 mW. At 1 mW, it loses the share that is observed."""

    id, kind_name, default_scenario = TOY, "masts", "forest-telosb"
    first_position, width, action_count = 0, 1, 2

    def __init__(self, scenario, env=TOY):
        self.scenario = self.completed(scenario)

    def rollout_steps(self, asked):
        return MASTS

    def observation_space(self):
        return gym.spaces.Box(0, 1, (1,))

    def make_vector(self, paths, **arguments):
        return MastsVector(self, paths, **arguments)


class MastsVector(Autoresetting):
    _hop = {"hop": int, "power_mw": float, "outage": float}  # noqa: RUF012

    def __init__(self, task, paths, max_episode_steps=None, autoreset_mode="NextStep", **_):
        self.problem, self.num_envs = task, paths
        self.keys, self.position = np.zeros(paths, np.uint64), np.zeros(paths, int)
        self._prepare(task, max_episode_steps, autoreset_mode)

    def _apply(self, options, chosen): ...

    def _start(self, paths, keys):
        self.keys[paths], self.position[paths] = keys, 0

    def _advance(self, actions):
        hops = {"hop": np.ones_like(actions), "power_mw": 1.0 + actions}
        hops["outage"] = np.where(actions == 0, self.losses(), 0.0)
        self.position += 1
        rewards = -(hops["power_mw"] + 2 * hops["outage"])
        return rewards, self.position == MASTS, np.zeros(self.num_envs, bool), hops

    def _observe(self, hops, arrived=None):
        info = {"position": self.position.copy(), "action_mask": self.action_masks().astype("i1")}
        return self.losses()[:, None].astype(np.float32), info | hops

    def action_masks(self):
        return np.ones((self.num_envs, 2), bool)

    def losses(self):
        return streams.uniform(streams.at(self.keys, self.position))


class MastsEnv(gym.Env):
    observation_space, action_space = gym.spaces.Box(0, 1, (1,)), gym.spaces.Discrete(2)

    def __init__(self, scenario): ...


class MastsRollouts(Rollouts):
    autoreset_mode = "Disabled"
    optimum = None, "Nobody has solved it."

    def result(self, totals):
        totals["cost"] = totals["power_mw"] + 2 * totals["outage"]
        return Evaluation(None, np.array(self.recorded_at), totals)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(tasks.KINDS, TOY, Masts)
    monkeypatch.setitem(ROLLOUTS, Masts, MastsRollouts)
    spec = gym.envs.registration.EnvSpec(TOY, f"{__name__}:MastsEnv")
    monkeypatch.setitem(gym.registry, TOY, spec)


def best(observation):
    return int(observation[0] > 0.5)


def test_it_is_evaluated_on_its_own_default_scenario_and_episodes():
    assert tasks.task_for({"relay_price": 3}, TOY).scenario.sensitivity_dbm == -88
    result = evaluate(best, env=TOY, paths=300)
    mean, low, high = result.at("cost")
    assert result.checkpoints.tolist() == [MASTS]
    assert mean == pytest.approx(0.5 * 1.5 + 0.5 * 2, abs=high - low) and high - low < 0.06
    with pytest.raises(NotApplicable, match="It is for trails"):
        evaluate("spacing-2", env=TOY)


@pytest.mark.filterwarnings("ignore:env_spec is not serializable")
def test_it_is_collected(tmp_path):
    import minari

    collect(best, tmp_path / "masts-v0", env=TOY, paths=5, seed=1)
    episodes = list(minari.MinariDataset(tmp_path / "masts-v0/data"))
    costs = evaluate(best, env=TOY, paths=5, seed=1).samples("cost")[:, -1]
    assert [-each.rewards.mean() for each in episodes] == pytest.approx(costs)
    for episode in episodes:
        assert episode.terminations.tolist() == [0, 0, 1] and not episode.truncations.any()
        assert episode.actions.tolist() == [best(seen) for seen in episode.observations[:-1]]
