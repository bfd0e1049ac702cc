import json
import random
import re
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from asyougo_agents import make_agent
from asyougo_experiments.cases import BUDGETS, GUESSES
from asyougo_experiments.evaluation import believe, evaluate, trail_seed
from asyougo_experiments.hindsight import HINDSIGHT
from asyougo_gym import InputError, Scenario
from asyougo_gym.solver import score
from asyougo_gym.wrappers import RecordRegret


def within(interval, exact, end_effect=0.0):
    """Within four standard errors, plus what an unfinished last hop can account for."""
    return abs(interval.mean - exact) <= 2 * (interval.high - interval.mean) + end_effect + 1e-12


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["optimal", "fixed", "spacing-3"])
@pytest.mark.parametrize("fields", [{}, {"shadowing_samples_db": [-8, 0, 3, 9]}])
def test_simulation_agrees_with_score(name, fields):
    world = Scenario(**fields)
    agent = make_agent(name, world, belief=Scenario(**GUESSES[2]))
    exact, walks = score(agent.act, world), evaluate(agent, world, paths=300)
    for figure in "cost", "power_mw", "outage", "hop":
        value = getattr(exact, figure)
        assert within(walks.at(figure), value, value * 5 / 2000), figure
    gap = exact.cost - walks.optimum.cost
    assert within(walks.at("regret"), 2000 * gap, 5 * abs(gap) + 1e-6)


def test_a_users_own_loop_gives_the_same_figures():
    belief = Scenario(**GUESSES[1])
    walks = evaluate("learning", belief=belief, paths=3, steps=200, seed=4)
    env, agent = RecordRegret(gym.make("AsYouGo-v0")), make_agent("learning", belief)
    observation, info = env.reset(seed=trail_seed(4, 2))
    cost = regret = 0
    for _ in range(200):
        observation, reward, *_, info = env.step(agent.act(observation, info))
        cost, regret = cost - reward, regret + info["regret"]
        assert info["regret"] >= 0
    assert walks.samples("cost")[2, -1] == pytest.approx(cost / 200)
    assert walks.samples("regret")[2, -1] == pytest.approx(regret)


def test_regret_is_charged_on_the_truth():
    assert not evaluate("optimal", paths=100).totals["regret"].any()
    counted = evaluate("optimal", Scenario(probe_packets=100), paths=100)
    assert within(counted.at("cost"), 2.03, 0.005)
    assert within(counted.at("regret"), 2000 * (2.03 - 1.851), 10)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["adaptive", "random", "q-learning", "bayes", "bayes-budget"])
@pytest.mark.parametrize("probe_packets", [None, 40])
def test_a_path_does_not_depend_on_its_neighbours(name, probe_packets):
    world = Scenario(**BUDGETS, probe_packets=probe_packets)
    many = evaluate(name, world, paths=9, steps=60, seed=2)
    one = evaluate(name, world, paths=1, steps=60, seed=2, first_path=6)
    for key, totals in many.totals.items():
        assert np.array_equal(totals[6], one.totals[key][0])


def test_batches_join_up_and_seeds_share_no_trail():
    first, second = (evaluate("random", paths=2100, steps=20, seed=seed) for seed in (0, 1))
    assert len({*first.totals["cost"][:, -1], *second.totals["cost"][:, -1]}) == 4200
    tail = evaluate("random", paths=1, steps=20, first_path=2099)
    assert tail.totals["cost"][0, -1] == first.totals["cost"][-1, -1]


def test_intervals_cover_the_exact_cost_at_their_rate():
    exact = score(make_agent("spacing-2").act).cost
    walks = evaluate("spacing-2", paths=300 * 60, steps=40, checkpoints=())
    runs = [replace(walks, totals={"cost": part}) for part in np.split(walks.totals["cost"], 300)]
    covered = np.mean([run.at("cost").low <= exact <= run.at("cost").high for run in runs])
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 300)


def test_agents_get_nothing_that_names_the_trail_or_the_truth():
    class Spy:
        def reset(self, num_paths, seed):
            assert not 0 <= seed < num_paths

        def act(self, observations, info):
            assert "regret" not in info
            return np.ones(len(observations), int)

    assert evaluate(Spy(), paths=4, steps=3).at("hop").mean == 1


@pytest.mark.slow
def test_memory_does_not_grow_with_steps():
    peaks = []
    for steps in 300, 3000:
        tracemalloc.start()
        evaluate("learning", paths=50, steps=steps)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.parametrize("name", ["cost", "regret"])
def test_what_is_watched_cannot_take_the_place_of_a_figure(name):
    with pytest.raises(InputError, match="another name"):
        evaluate("learning", watch={name: lambda agent: agent.values[:, 0]})


def test_beliefs():
    world = Scenario(shadowing_samples_db=[1, 2])
    assert believe(world, shadowing_db=3).shadowing_samples_db is None
    assert believe(world, path_loss_exponent=3).shadowing_samples_db == (1, 2)
    with pytest.raises(InputError, match="max_hop"):
        evaluate("learning", belief=Scenario(max_hop=3))


SAMPLER = """
import random
import numpy as np

class Sampler:
    def __init__(self, scenario):
        import torch
        self.torch, self.bias = torch, torch.rand(6) + random.random() + np.random.rand()
    def reset(self, num_paths):
        pass
    def act(self, observations, info):
        drawn = self.torch.multinomial(self.bias, len(observations), True).numpy()
        return (drawn + np.random.randint(2) + random.randrange(2)) % 6
"""


@pytest.mark.needs("torch")
def test_one_seed_gives_one_result_and_the_callers_generators_stay(tmp_path):
    import torch

    (tmp_path / "sampler.py").write_text(SAMPLER)
    name, costs = f"{tmp_path / 'sampler.py'}:Sampler", []
    for own_seed in 1, 2:
        draws = []
        for walks in True, False:
            random.seed(own_seed), np.random.seed(own_seed), torch.manual_seed(own_seed)  # noqa: NPY002
            if walks:
                costs.append(evaluate(name, paths=5, steps=30, seed=1).at("cost").mean)
            draws.append((random.random(), np.random.rand(), torch.rand(1).item()))  # noqa: NPY002
        assert draws[0] == draws[1]
    # In a new process, torch is first imported by the agent.
    words = "-m", "asyougo_experiments", "evaluate", "--paths=5", "--steps=30", "--seed=1", "--json"
    shown = json.loads(subprocess.check_output([sys.executable, *words, name]))
    assert costs[0] == costs[1] == shown["agents"][name]["cost"]["mean"]


def test_agents_are_told_each_reward_and_hop_across_the_ends_of_trails():
    told = []

    class Listener:
        def reset(self, num_paths):
            pass

        def act(self, observations, info):
            told.append([info[key][1] for key in ("reward", "hop", "forced", "episode_start")])
            return np.where(observations[:, 0] >= 3, 4, 0)

    evaluate(
        Listener(), Scenario(source_probability=0.2), env="AsYouGoFinite-v0", paths=2, steps=60
    )
    env, expected = gym.make("AsYouGoFinite-v0", source_probability=0.2), [[0, 0, False, True]]
    observation, _ = env.reset(seed=trail_seed(0, 1))
    for _ in range(59):
        observation, reward, ended, _, info = env.step(4 * int(observation[0] >= 3))
        expected.append([reward, info["hop"], info["forced"], ended])
        observation = env.reset()[0] if ended else observation
    assert told == expected and sum(row[-1] for row in told) > 5


def test_the_note_on_hindsight_has_the_optimal_policys_ratios():
    quoted = re.findall(r"\d\.\d\d", HINDSIGHT)
    for env, ratio in zip(["AsYouGo-v0", "AsYouGoStepBack-v0"], quoted, strict=True):
        walks = evaluate("optimal", env=env, planned=True, steps=40, paths=5000)
        assert walks.at("over_planned").low < float(ratio) < walks.at("over_planned").high
