import math

import gymnasium as gym
import numpy as np
import pytest

from asyougo_agents import (
    BatchAgent,
    ExploreForwardAdaptiveLearning,
    OptAsYouGo,
    OptAsYouGoAdaptiveLearning,
    OptAsYouGoLearning,
    StepSize,
    ThresholdAgent,
    make_agent,
)
from asyougo_experiments.cases import BUDGETS, GUESSES, START_PRICES
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError, Scenario
from asyougo_gym.solver import solve

WATCH = {
    "value": lambda agent: agent.values[:, 0],
    "outage_price": lambda agent: agent.outage_price,
    "relay_price": lambda agent: agent.relay_price,
}


def plain_loop(belief, world, seed, steps, adaptive):
    """The paper's Algorithms 2 and 3 on one path, in plain Python."""
    env = gym.make("AsYouGo-v0", scenario=world)
    powers, last = [10 ** (dbm / 10) for dbm in belief.powers_dbm], belief.max_hop
    xi_out, xi_relay, relays = belief.outage_price, belief.relay_price, 0
    v = dict(enumerate(solve(belief.without_budgets()).values, 1))
    updates = dict.fromkeys(v, 0)
    observation, info = env.reset(seed=seed)
    for _ in range(steps):
        links = {r: info["link_outages"][r - 1].tolist() for r in v if info["measured"][r - 1]}
        costs = {
            r: [p + xi_out * q + xi_relay for p, q in zip(powers, links[r], strict=True)]
            for r in links
        }
        walk = {r: v[r + 1] - v[1] if r < last else math.inf for r in v}
        u = int(observation[0])
        action = 1 + costs[u].index(min(costs[u])) if min(costs[u]) <= walk[u] else 0
        for r in links:
            updates[r] += 1
            v[r] += updates[r] ** -0.55 * (min(*costs[r], walk[r]) - v[r])
        if adaptive and action:
            relays += 1
            xi_out += 100 * relays**-0.8 * (links[u][action - 1] - belief.outage_budget * u)
            xi_relay += relays**-0.8 * (1 - belief.relay_budget * u)
            xi_out, xi_relay = min(max(xi_out, 0), 10_000), min(max(xi_relay, 0), 100)
        yield action, [*v.values(), xi_out, xi_relay]
        observation, *_, info = env.step(action)


@pytest.mark.parametrize("probe_packets", [None, 30])
@pytest.mark.parametrize("learner", [OptAsYouGoLearning, OptAsYouGoAdaptiveLearning])
def test_batched_learners_equal_a_plain_loop(learner, probe_packets):
    world = Scenario(probe_packets=probe_packets)
    belief = world.replace(**GUESSES[2], **BUDGETS, **START_PRICES)
    adaptive = learner is OptAsYouGoAdaptiveLearning
    loops = [plain_loop(belief, world, 10 + path, 300, adaptive) for path in range(4)]
    agent, envs = learner(belief), gym.make_vec("AsYouGo-v0", 4, scenario=world)
    agent.reset(num_paths=4)
    observations, info = envs.reset(seed=10)
    for expected in zip(*loops, strict=True):
        actions = agent.act(observations, info)
        assert actions.tolist() == [action for action, _ in expected]
        state = np.column_stack([agent.values, agent.outage_price, agent.relay_price])
        np.testing.assert_allclose(state, [row for _, row in expected], rtol=1e-9)
        observations, *_, info = envs.step(actions)


def agrees(interval, reference, digits):
    """Both are means of 2,000 paths: allow four standard errors of a difference, and rounding."""
    error = (interval.high - interval.mean) / 1.96
    return abs(interval.mean - reference) <= 4 * math.sqrt(2) * error + 0.5 * 10**-digits


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("case", "values", "regrets"),
    [(1, (1.75, 1.846), (10.1, 14.1, 32.8)), (2, (1.69, 1.846), (37.7, 42.2, 61.3))],
)
def test_reference_learning(case, values, regrets):
    walks = evaluate("learning", belief=Scenario(**GUESSES[case]), paths=2000, watch=WATCH)
    assert agrees(walks.at("value", 40), values[0], 2) and agrees(walks.at("value"), values[1], 3)
    for step, regret in zip((40, 100, 2000), regrets, strict=True):
        assert agrees(walks.at("regret", step), regret, 1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("case", "row"),
    [(1, (1.84, 106.4, 2.18, 0.405, 0.005, 2.35)), (2, (1.74, 122.3, 1.8, 0.414, 0.00466, 2.251))],
)
def test_reference_adaptive(case, row):
    belief = Scenario(**GUESSES[case], **BUDGETS, **START_PRICES)
    walks = evaluate("adaptive", belief=belief, paths=2000, watch=WATCH)
    figures = *WATCH, "power_mw", "outage", "hop"
    for figure, reference, digits in zip(figures, row, (2, 1, 2, 3, 5, 3), strict=True):
        assert agrees(walks.at(figure), reference, digits), figure


@pytest.mark.slow_after_first
@pytest.mark.parametrize("env", ["AsYouGo-v0", "AsYouGoTwoWay-v0", "AsYouGoFinite-v0"])
def test_values_converge_under_someone_elses_placements(env):
    agent = OptAsYouGoLearning(Scenario(**GUESSES[2]), StepSize(1, 0.85), env=env)
    envs = gym.make_vec(env, 200, max_episode_steps=-1, autoreset_mode="SameStep")
    agent.reset(num_paths=200)
    observations, info = envs.reset(seed=0)
    for actions in np.random.default_rng(0).integers(2, size=(3000, 200)):
        agent.act(observations, info)
        observations, *_, info = envs.step(actions)
    error = agent.values.std(axis=0) / math.sqrt(200)
    assert np.all(abs(agent.values.mean(axis=0) - solve(env=env).values) < 4 * error)


def test_a_slack_or_missing_budget_drives_its_price_to_zero():
    slack = Scenario(outage_budget=0.5, relay_budget=0.4)
    walks = evaluate("adaptive", slack, paths=50, watch=WATCH)
    assert np.median(walks.samples("outage_price")[:, -1]) == 0
    assert walks.at("outage_price").mean < 0.1
    walks = evaluate("adaptive", Scenario(outage_budget=0.01), paths=5, steps=9, watch=WATCH)
    assert walks.at("relay_price").high == 0


def test_impossible_budgets_drive_a_price_to_its_bound():
    belief = Scenario(outage_budget=1e-5, relay_budget=0.25, **START_PRICES)
    agent = OptAsYouGoAdaptiveLearning(belief, max_outage_price=110, max_relay_price=4)
    walks = evaluate(agent, paths=50, watch=WATCH)
    assert walks.at("outage_price").mean == pytest.approx(110, rel=1e-4)
    assert walks.at("relay_price").mean == pytest.approx(4, rel=1e-2)


@pytest.mark.parametrize(
    "name", ["optimal", "learning", "adaptive", "bayes", "bayes-budget", "q-learning", "random"]
)
def test_one_observation_gets_one_action_and_reset_forgets(name):
    agent, env, walks = make_agent(name, Scenario(**BUDGETS)), gym.make("AsYouGo-v0"), []
    for _ in range(2):
        agent.reset(seed=1)
        observation, info = env.reset(seed=0)
        walks.append([])
        for _ in range(60):
            walks[-1].append(agent.act(observation, info))
            observation, *_, info = env.step(walks[-1][-1])
            assert not info["forced"]
    assert walks[0] == walks[1] and {type(action) for action in walks[0]} == {int}


def test_misuse_says_what_to_do():
    observations, info = gym.make_vec("AsYouGo-v0", 3).reset(seed=0)
    for act, message in [
        (lambda: OptAsYouGoLearning().act(observations, info), r"reset\(num_paths=3\)"),
        (lambda: OptAsYouGoLearning().act(observations[0]), "needs the step's info"),
        (lambda: OptAsYouGo().act(np.ones(11)), "env= id"),
        (lambda: OptAsYouGoAdaptiveLearning(Scenario()), "needs a budget"),
        (lambda: OptAsYouGoLearning(step_size="tunde"), "Did you mean 'tuned'"),
        (lambda: StepSize(-1), "at least 0"),
    ]:
        with pytest.raises(InputError, match=message):
            act()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", ["learning", "adaptive"])
def test_tuned_step_sizes_have_less_regret(name):
    world = Scenario(**BUDGETS) if name == "adaptive" else Scenario()
    belief = world.replace(**GUESSES[1], **(START_PRICES if world.has_budget else {}))
    default, tuned = (evaluate(each, world, belief=belief) for each in (name, f"{name}-tuned"))
    assert tuned.at("regret").high < default.at("regret").low


@pytest.mark.parametrize("env_id", ["AsYouGo-v0", "AsYouGoFinite-v0"])
@pytest.mark.parametrize("step_size", ["default", "tuned"])
def test_one_observation_at_a_time_equals_a_batch_of_one(env_id, step_size):
    alone, batched = (
        OptAsYouGoLearning(Scenario(**GUESSES[2]), step_size, env=env_id) for _ in "ab"
    )
    env = gym.make(env_id, probe_packets=200)
    observation, info = env.reset(seed=0)
    for _ in range(1500):
        action = alone.act(observation, info)
        assert [action] == batched.act(observation[None], info)
        observation, _, ended, _, info = env.step(action)
        if ended:
            observation, info = env.reset()
    assert alone.values == pytest.approx(batched.values, rel=1e-12)


@pytest.mark.parametrize(
    "function",
    [
        lambda n: min(1, 3 / n),
        lambda n: 1 if n < 3 else 3 / n,
        lambda n: 3 / math.sqrt(max(n * n, 9)),
        lambda n: (3 / n).clip(0, 1),
    ],
)
@pytest.mark.parametrize(
    ("kind", "env", "names"),
    [
        (OptAsYouGoLearning, "AsYouGo-v0", ["step_size"]),
        (OptAsYouGoAdaptiveLearning, "AsYouGo-v0", ["outage_step_size", "relay_step_size"]),
        (
            ExploreForwardAdaptiveLearning,
            "AsYouGoExploreForward-v0",
            ["step_size", "outage_step_size", "relay_step_size"],
        ),
    ],
)
def test_a_step_size_may_take_one_count_or_many(function, kind, env, names):
    def learned(schedule):
        agent = kind(Scenario(**BUDGETS), env=env, **dict.fromkeys(names, schedule))
        evaluate(agent, env=env, paths=3, steps=40)
        return np.c_[agent.values, agent.outage_price, agent.relay_price]

    assert learned(function) == pytest.approx(learned(StepSize(3, 1, cap=1)))


def test_the_base_classes_make_whole_agents():
    class EverySecond(BatchAgent):
        def _act(self, observations, info):
            return np.where(observations[:, 0] == 2, 5, 0)

    class Fixed(ThresholdAgent):
        def _act(self, observations, info):
            return self._decide(observations)

    assert evaluate(EverySecond, paths=3, steps=20).at("hop").mean == 2
    assert evaluate(Fixed, paths=3, steps=20).at("regret").mean == 0
