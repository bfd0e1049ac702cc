"""The map problem's agents, and the tools on it."""

import shutil
import tracemalloc
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest

pytest.importorskip("torch")

import torch
from scipy import stats

from asyougo_agents import NotApplicable, make_agent
from asyougo_agents.catalogue import AGENT_NAMES
from asyougo_experiments.collecting import collect
from asyougo_experiments.evaluation import crossing, evaluate, trail_seed
from asyougo_experiments.leaderboard import merge, run_leaderboard
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError, Scenario

MAP = "AsYouGoMap-v0"
SMALL = Scenario.load("map-grid").replace(map_rows=4, map_columns=5, relay_stock=2)
MAP_AGENTS = "optimal", "map-only", "farthest-10", "even", "random"


def east(name):
    return Scenario.load(name).replace(land="east")


def plain_loop(act, scenario, paths, seed=0):
    """Each episode's cost, relays and whether it is broken."""
    env, rows = gym.make(MAP, scenario=scenario), []
    for path in range(paths):
        observation, info = env.reset(seed=trail_seed(seed, path))
        cost, outages, terminated = 0, [], False
        while not terminated:
            observation, reward, terminated, _, info = env.step(act(observation, info))
            cost -= reward
            outages += [info["outage"]] if info["hop"] else []
        rows.append((cost, len(outages) - 1, max(outages) >= 0.5))
    return np.transpose(rows)


@pytest.mark.parametrize("name", MAP_AGENTS[:-1])
def test_evaluate_equals_a_plain_loop_in_which_agents_see_only_observations(name, monkeypatch):
    monkeypatch.setattr(crossing, "_MOST_AT_ONCE", 5)
    agent = make_agent(name, SMALL, env=MAP)

    def act(observation, info):
        action = agent.act(observation, {})
        assert info["action_mask"][action]
        return action

    result = evaluate(name, SMALL, env=MAP, paths=12, seed=3)
    ours = [result.samples(metric)[:, 0] for metric in ("cost", "relays", "broken")]
    assert np.array(ours) == pytest.approx(plain_loop(act, SMALL, 12, seed=3), rel=1e-4)


@pytest.mark.parametrize("name", ["optimal", "map-only", "even", "random"])
def test_mean_regret_is_the_mean_cost_less_the_optimum(name):
    result = evaluate(name, SMALL.replace(step_m=600), env=MAP, paths=3000)
    cost, regret, optimum = (result.samples(key)[:, 0] for key in ("cost", "regret", "optimum"))
    luck = cost - optimum - regret
    assert abs(luck.mean()) < 3 * stats.sem(luck) and regret.any() == (name != "optimal")
    assert result.at("over_optimum").mean == pytest.approx(1 + regret.mean() / optimum.mean())


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("scenario", "paths", "expected", "relays"),
    [
        ("map-line", 600, (1.16, 1.46, 20), 4.1),
        ("map-grid", 1000, (1.22, 1.6, 19), 2.3),
        ("map-large", 200, (1.47, 1.8, 23), 3.4),
    ],
)
def test_the_simple_agents_come_near_the_reference_table(scenario, paths, expected, relays):
    run = {"scenario": east(scenario), "env": MAP, "paths": paths}
    assert evaluate("optimal", **run).at("relays").mean == pytest.approx(relays, abs=0.2)
    for name, reference in zip(MAP_AGENTS[1:], expected, strict=False):
        mean, _, high = evaluate(name, **run).at("over_optimum")
        reference_error = 0.1 if scenario == "map-large" else 0.04
        assert mean == pytest.approx(reference, abs=high - mean + reference_error * reference)


def every_third(observation):
    return 4 * int((observation[0] + observation[1]) % 3 == 2)


class OnePath:
    def __init__(self, scenario):
        self.steps = 0

    def reset(self):
        pass

    def act(self, observation, info):
        assert info["episode_start"] == (self.steps == 0 or info["position"] == 0)
        assert not {"optimum", "regret"} & info.keys()
        self.steps += 1
        return every_third(observation)


class Scores(torch.nn.Module):
    def forward(self, observations):
        return torch.eye(12)[4 * ((observations[:, 0] + observations[:, 1]) % 3 == 2)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "agent", [every_third, lambda o: 4 * ((o[:, 0] + o[:, 1]) % 3 == 2), OnePath, Scores()]
)
def test_users_agents_work_as_elsewhere(agent):
    costs, *_ = plain_loop(lambda observation, _: every_third(observation), SMALL, 5)
    assert evaluate(agent, SMALL, env=MAP, paths=5).samples("cost")[:, 0] == pytest.approx(costs)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_saved_masked_and_normalised_sb3_model(tmp_path):
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    envs = VecNormalize(DummyVecEnv([lambda: gym.make(MAP, scenario=SMALL)]))
    model = MaskablePPO("MlpPolicy", envs, n_steps=64, seed=0).learn(64)
    model.save(tmp_path / "m.zip"), envs.save(tmp_path / "m_vecnormalize.pkl")

    def act(observation, info):
        seen, mask = envs.normalize_obs(observation), info["action_mask"]
        return int(model.predict(seen, deterministic=True, action_masks=mask)[0])

    costs = evaluate(tmp_path / "m.zip", SMALL, env=MAP, paths=5).samples("cost")[:, 0]
    assert costs == pytest.approx(plain_loop(act, SMALL, 5)[0])
    with pytest.raises(NotApplicable, match="other spaces"):
        make_agent(tmp_path / "m.zip", "map-grid", env=MAP)


@pytest.mark.parametrize("name", [name.replace("-N", "-10") for name in AGENT_NAMES])
def test_our_other_agents_say_that_they_do_not_suit(name):
    if name in ("optimal", "random"):
        make_agent(name), make_agent(name, env=MAP)
        return
    is_for_maps = name in MAP_AGENTS or name.endswith("-map")
    with pytest.raises(NotApplicable, match="does not apply to AsYouGo"):
        make_agent(name, env="AsYouGo-v0" if is_for_maps else MAP)


def test_settings_for_trails_are_questioned():
    with pytest.warns(UserWarning, match="Ignoring steps and planned"):
        result = evaluate("even", SMALL, env=MAP, paths=2, steps=5, planned=True)
    assert result.checkpoints.tolist() == [8]
    with pytest.raises(InputError, match="cannot change map_rows"):
        evaluate("even", SMALL, env=MAP, belief="map-grid")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_paths():
    tracemalloc.start()
    evaluate("optimal", "map-large", env=MAP, paths=200)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 400e6


def test_the_commands(cli):
    words = "--env", MAP, "--set", "land=east", "--set", "map_columns=9"
    best = cli("solve", *words, "--json").json
    run = cli("evaluate", "optimal", "even", *words, "--paths", best["episodes"], "--json").json
    assert run["optimal_cost"] == pytest.approx(best["cost"]) and best["scenario"]["step_m"] == 150
    assert run["agents"]["optimal"]["over_optimum"] == {"mean": 1, "low": 1, "high": 1}
    assert f"{best['cost']:.2f}" in cli("solve", *words).out
    assert "over optimum" in cli("evaluate", "even", *words, "--paths", 3).out
    assert f"--env {MAP}" in cli("evaluate", "even", "--scenario", "map-grid", code=2).err


def test_a_data_set_replays_and_is_labelled(tmp_path):
    collect("farthest-10", tmp_path / "set", SMALL, env=MAP, paths=4, seed=2)
    data = minari.MinariDataset(tmp_path / "set/data")
    result = evaluate("farthest-10", SMALL, env=MAP, paths=4, seed=2)
    env, teacher = data.recover_environment(), make_agent("optimal", SMALL, env=MAP)
    for path, episode in enumerate(data):
        seen = [env.reset(seed=trail_seed(2, path))[0], *(env.step(a)[0] for a in episode.actions)]
        assert np.allclose(seen, episode.observations, rtol=1e-4, atol=0)
        assert (
            episode.terminations.tolist() == [False] * 7 + [True] and not episode.truncations.any()
        )
        assert np.array_equal(
            episode.infos["optimal_action"][:-1], teacher.act(np.array(seen[:-1]))
        )
        totals = -episode.rewards.sum(), episode.infos["regret"].sum(), episode.infos["optimum"][0]
        expected = [result.samples(key)[path, 0] for key in ("cost", "regret", "optimum")]
        assert totals == pytest.approx(expected)
    assert 0 < minari.get_normalized_score(data, -result.at("cost").mean) < 1.2


def test_the_suite_tests_on_the_east_and_ranks_by_evaluates_ratio(tmp_path):
    quick = suites.choose(True, name="map")
    sizes = {(s.track, s.world.land, s.world.relief): len(s.paths) for s in suites.stretches(quick)}
    counts = {"map-line": 100, "map-grid": 50, "map-large": 10}
    assert sizes == {(t, "east", r): n for t, n in counts.items() for r in (0.3, 1, 2)}
    board = run_leaderboard(["even", "scout"], tmp_path, suite="map", quick=True, only=True)
    result = evaluate("even", east("map-grid"), env=MAP, paths=50, seed=quick.walk_seed)
    case = board.scores["map-grid"]["even"].cases["relief 1"]
    for metric in "over_optimum", "broken":
        assert case[metric].mean == pytest.approx(result.at(metric).mean)
    assert board.scores["map-grid"]["scout"].status == "not applicable"


def test_boards_know_a_land_by_its_content(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = "ncols 3\nnrows 2\nxllcorner 500000\nyllcorner 4000000\ncellsize 400\n"
    Path("a").mkdir()
    Path("a/land.asc").write_text(header + "10 60 20\n40 15 90\n")
    Path("a/suite.toml").write_text(
        "sizes.full = { paths = 4, blocks = 2 }\n[tracks.t]\nrank_by = 'over_optimum'\n"
        f"env = '{MAP}'\ncases.c.set = {{ land = 'land.asc', map_columns = 6 }}"
    )
    shutil.copytree("a", "b"), shutil.copytree("a", "c")
    Path("c/land.asc").write_text(header + "10 60 20\n40 15 91\n")
    for folder, agent in zip("abc", ("even", "random", "random"), strict=True):
        run_leaderboard([agent], f"{folder}/out", suite=f"{folder}/suite.toml")
    Path("a/land.asc").unlink()
    assert len(merge(["a/out", "b/out"], "both").agents) == 2
    with pytest.raises(InputError, match=r"cases\.c\.land"):
        merge(["a/out", "c/out"], "mixed")
