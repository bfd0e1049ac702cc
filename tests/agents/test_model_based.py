"""`model-based-map`: what it may read and spend, what it learns, and what is shipped."""

import functools
import pickle
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import norm

from asyougo_agents import NotApplicable
from asyougo_agents.maps import link_model, model_based
from asyougo_agents.weights_file import WEIGHTS
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError, Scenario
from asyougo_gym.maps.problem import MapProblem

MAP = "AsYouGoMap-v0"
ROOT = Path(__file__).parents[2]
LINE = Scenario.load("map-line")
SMALL = LINE.replace(map_rows=3, map_columns=7, step_m=450, relay_stock=2)  # 9 steps
OTHER_RADIO = {
    "powers_dbm": [10, 16, 22],
    "sensitivity_dbm": -120,
    "shadowing_db": 4,
    "outage_price": 6250,
    "relay_price": 100,
}


class Blind:
    """An environment with only its spaces, observations, rewards and masks. It counts steps."""

    def __init__(self, env, spent):
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.num_envs = getattr(env, "num_envs", 1)
        self.unwrapped = SimpleNamespace(problem=SimpleNamespace(id=env.unwrapped.problem.id))
        self.close = env.close

        def masks_only(method, *arguments, **keywords):
            *results, info = method(*arguments, **keywords)
            return *results, {"action_mask": info["action_mask"]}

        def step(actions):
            spent.append(self.num_envs)
            return masks_only(env.step, actions)

        self.reset, self.step = functools.partial(masks_only, env.reset), step

    def __reduce__(self):
        raise TypeError("An environment cannot be copied.")


def train(site, steps, seed=100, env=MAP):
    spent = []

    def make_env(num_envs=None):
        if num_envs is None:
            return Blind(gym.make(env, scenario=site), spent)
        return Blind(gym.make_vec(env, num_envs, scenario=site), spent)

    agent = model_based.learn(make_env, steps, seed)
    assert sum(spent) == agent.training_steps == steps
    return agent


trained = functools.cache(lambda steps: train(SMALL, steps))


def over_optimum(agent, site, paths=300):
    return evaluate(agent, site, env=MAP, paths=paths, seed=100).at("over_optimum")


def test_it_improves_with_the_budget_and_beats_the_true_model_without_measurements():
    little, much = (over_optimum(trained(steps), SMALL) for steps in (30, 3000))
    assert much.high < min(little.low, over_optimum("map-only", SMALL).low, 1.04)


def test_it_finds_another_radios_costs_shadowing_and_fading():
    site = SMALL.replace(**OTHER_RADIO)
    agent = train(site, 3000)
    powers_mw = 10 ** np.array([1, 1.6, 2.2])
    assert agent.model.fees == pytest.approx(powers_mw + 100)
    assert agent.model.price == pytest.approx(6250)
    assert agent.model.spread_db == pytest.approx(4, rel=0.15)
    assert over_optimum(agent, site).high < 1.04

    # The mean cost of a hop, against Rayleigh fading and a sum over the normal's quantiles.
    qualities_db = 15 + agent.model.spread_db * norm.ppf(np.linspace(0, 1, 20_001)[1:-1])
    delivered = 1 / (1 + 10 ** (-qualities_db[:, None] / 10))
    costs = powers_mw + 100 + 6250 * (1 - delivered ** (powers_mw[-1] / powers_mw))
    expect = agent.model.for_planning().expectations
    assert expect.mean_cost(np.array(15.0)) == pytest.approx(costs.min(axis=1).mean(), rel=0.01)


@pytest.mark.parametrize(
    ("fields", "steps"),
    [
        ({"map_rows": 1, "map_columns": 2, "relay_stock": 1}, 2),
        ({"map_rows": 2, "map_columns": 1, "relay_stock": 0, "outage_price": 0}, 3),
        ({"map_rows": 2, "map_columns": 2, "powers_dbm": [5]}, 257),
        ({"map_rows": 6, "map_columns": 1, "shadowing_db": 0}, 391),
    ],
)
def test_it_reads_any_layout_and_spends_any_budget_exactly(fields, steps):
    site = SMALL.replace(**fields)
    agent, problem = train(site, steps), MapProblem(site)
    for name in "rows", "columns", "relay_stock", "action_count":
        assert getattr(agent.problem, name) == getattr(problem, name)
    observations = problem.trial_observations(20)
    assert problem.masks_for(observations)[np.arange(20), agent.act(observations)].all()


def test_it_declines_trails_and_less_than_an_episode():
    with pytest.raises(NotApplicable, match=MAP):
        train("forest", 1000, env="AsYouGo-v0")
    for steps in 1, 8:
        with pytest.raises(NotApplicable, match="9 steps"):
            train(SMALL, steps)


def test_a_seed_repeats_and_the_agent_is_frozen():
    agent = train(SMALL, 30)
    before = model_based.to_bytes(agent)
    assert before == model_based.to_bytes(trained(30))
    assert before != model_based.to_bytes(train(SMALL, 30, seed=101))
    observations = MapProblem(SMALL).trial_observations(100)
    actions = agent.act(observations)
    over_optimum(agent, SMALL.replace(**OTHER_RADIO | {"powers_dbm": [1, 2, 3, 4, 22]}))
    agent.reset(100, seed=1)
    assert model_based.to_bytes(agent) == before
    assert np.array_equal(pickle.loads(pickle.dumps(agent)).act(observations), actions)


def test_the_gradients_are_those_of_the_censored_likelihood():
    generator = np.random.default_rng(100)
    networks = {n: a.astype(float) for n, a in link_model.new_networks(generator).items()}
    inputs, qualities_db = generator.normal(size=(4, 7, 50)), generator.normal(0, 10, (4, 1, 50))

    def loss(weights):
        spread_db = 10 * np.exp(weights["log_spread"])
        quality = norm(10 * link_model._forward(weights, inputs)[-1], spread_db)
        return -np.where(qualities_db > 0, quality.logpdf(qualities_db), quality.logcdf(0)).mean()

    for name, gradient in link_model._gradients(networks, inputs, qualities_db).items():
        nudge = 1e-7 * generator.normal(size=gradient.shape)
        change = loss(networks | {name: networks[name] + nudge}) - loss(networks)
        members = len(gradient)  # each has a mean loss of its own, but they share the spread
        assert (gradient * nudge).sum() / members == pytest.approx(change, rel=1e-3), name


def test_a_file_holds_the_whole_agent_and_a_stored_one_opens(tmp_path):
    (tmp_path / "saved").write_bytes(model_based.to_bytes(trained(3000)))
    observations = MapProblem(SMALL).trial_observations(200)
    loaded = model_based.load(SMALL, tmp_path / "saved")
    assert np.array_equal(loaded.act(observations), trained(3000).act(observations))

    sample = ROOT / "tests/samples/weights-5.safetensors"
    assert over_optimum(sample, LINE, 100).mean < 1.02
    with pytest.raises(NotApplicable, match="1 by 41"):
        model_based.load(SMALL, sample)
    with pytest.raises(InputError, match="no weights of model-based-map"):
        model_based.load(LINE, sample.with_stem("weights-4"))


@pytest.mark.parametrize("scenario", model_based.SHIPPED_FOR)
def test_the_shipped_agents_say_how_they_were_made(scenario):
    agent = model_based.shipped(scenario, env=MAP)
    assert agent.training_steps == 131_072 and (ROOT / agent.about["command"].split()[1]).exists()
    assert (WEIGHTS / model_based.file_name(scenario)).stat().st_size < 50_000
    assert over_optimum(agent, scenario, 20).mean < 1.03


def test_the_shipped_agents_decline_what_they_were_not_trained_for():
    for site, env in (SMALL, MAP), (LINE.replace(powers_dbm=[5]), MAP), ("forest", "AsYouGo-v0"):
        with pytest.raises(NotApplicable):
            model_based.shipped(site, env=env)


def test_it_imports_no_torch_or_jax():
    program = f"""
import sys, gymnasium as gym
from asyougo_agents.maps import model_based
def make_env(num_envs=None):
    return gym.make_vec({MAP!r}, num_envs) if num_envs else gym.make({MAP!r})
for agent in model_based.learn(make_env, 50, 100), model_based.shipped("map-line"):
    agent.act(*make_env().reset(seed=100))
assert not {{"torch", "jax"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("radio", [{}, OTHER_RADIO], ids=["usual", "other"])
@pytest.mark.parametrize("scenario", ["map-line", "map-grid"])
def test_it_is_near_the_optimum_on_the_east_after_16384_steps(scenario, radio):
    west = Scenario.load(scenario).replace(**radio)
    assert over_optimum(train(west, 16_384), west.replace(land="east"), 500).mean < 1.025


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "paths", "most"),
    [("map-line", 1000, 1.015), ("map-grid", 500, 1.015), ("map-large", 100, 1.02)],
)
def test_the_shipped_agents_are_near_the_optimum_on_the_east(scenario, paths, most):
    east = Scenario.load(scenario).replace(land="east")
    assert over_optimum(model_based.shipped(east), east, paths).mean < most
