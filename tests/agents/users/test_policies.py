"""Functions, modules and classes get their true score, or a refusal."""

import random

import numpy as np
import pytest

pytest.importorskip("torch")

import torch

from asyougo_agents import make_agent
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError, Scenario
from asyougo_gym.policies.snapshots import Snapshot
from asyougo_gym.solver import NotExact, score

STEPS = 0


def batch(observations):
    return np.where(observations[:, 0] >= 2, 4, 0)


def costs(policy, paths=6, steps=30, **more):
    return evaluate(policy, paths=paths, steps=steps, **more).totals["cost"][:, -1]


def linear():
    layer = torch.nn.Linear(6, 6)
    layer.weight.data.zero_()[4, 0] = 1
    layer.bias.data = torch.tensor([1.5, 0, 0, 0, 0, 0])
    return torch.nn.Sequential(layer, torch.nn.Dropout(0.5))


@pytest.mark.parametrize("paths", [1, 6])  # 6 is the width, and the number of actions
@pytest.mark.parametrize(
    "policy",
    [
        lambda o: 4 * (o[0] >= 2),
        lambda o: 4 * (o[..., 0] >= 2),
        lambda o: torch.tensor(batch(o))[:, None],
        lambda o: np.eye(6)[batch(o)],
        lambda o: np.eye(6)[4 * int(o[0] >= 2)],
        linear(),
    ],
)
def test_every_form_of_one_policy_has_one_cost(policy, paths):
    assert np.array_equal(costs(policy, paths), costs(batch, paths))
    if paths == 1:
        assert score(make_agent(policy)).cost == pytest.approx(score(batch).cost)
        assert score(policy).hop == pytest.approx(2)


def test_constants_and_functions_that_a_batch_would_mislead():
    assert np.array_equal(costs(lambda o: 3), costs(lambda o: np.full(len(o), 3)))
    assert score(lambda o: 4 * (o[..., 0] >= 2) * (o.max() < 4.5)).hop == pytest.approx(2)


def test_errors_name_the_fault():
    with pytest.raises(InputError, match="NameError"):
        costs(lambda o: o[:, 0] + missing)  # noqa: F821
    with pytest.raises(InputError, match="argmax"):
        score(lambda o: o + 1)
    with pytest.raises(InputError, match="make_agent"):
        score("model.zip")


@pytest.mark.parametrize("folder", ["site-packages", "dist-packages"])
def test_a_fault_is_placed_in_the_users_code_and_not_in_a_library(folder):
    library = eval(compile("lambda: 1 // 0", f"/usr/lib/{folder}/library.py", "eval"))
    with pytest.raises(InputError, match=r"test_policies\.py, line"):
        costs(lambda o: library())


def test_probabilities_have_a_closed_form_and_are_sampled():
    def coin(observations):
        return np.tile([0.7, 0, 0, 0.3, 0, 0], (len(observations), 1))

    exact = score(coin)
    assert exact.hop == pytest.approx(sum(0.7**k for k in range(5)))
    assert exact.power_mw * exact.hop == pytest.approx(
        (1 - 0.7**5) * 10 ** (Scenario().powers_dbm[2] / 10) + 0.7**5 * 10**0.5
    )
    walked = evaluate(coin, paths=200, steps=500).at("cost")
    assert abs(walked.mean - exact.cost) < 2 * (walked.high - walked.mean) + exact.cost / 100
    assert costs(coin, 1, first_path=4)[0] == costs(coin)[4]


def test_a_jump_in_probabilities_is_found_where_the_likeliest_action_stays():
    def mixed(observations, share):
        placing = share * (observations[:, 1] < 0.01)
        return np.outer(1 - placing, np.eye(6)[0]) + np.outer(placing, np.eye(6)[4])

    world = Scenario(max_hop=2)
    placing = 2 - score(lambda o: 4 * (o[:, 1] < 0.01), world).hop
    assert 2 - score(lambda o: mixed(o, 0.2), world).hop == pytest.approx(0.2 * placing, rel=1e-7)


def with_closure():
    steps = []

    def policy(observation):
        steps.append(1)
        return 4 * (len(steps) % 2 == 0)

    return policy


def with_global(observation):
    global STEPS
    STEPS += 1
    return 4 * (STEPS % 2 == 0)


class Counting:
    steps = 0

    def __call__(self, observations):
        self.steps += 1
        return np.full(len(observations), 4 * (self.steps % 2 == 0))


@pytest.mark.parametrize("policy", [with_closure(), with_global, Counting(), Counting().__call__])
def test_memory_is_each_paths_own_and_has_no_exact_score(policy):
    assert np.array_equal(costs(policy), costs(batch))
    for given in policy, make_agent(policy):
        with pytest.raises(NotExact, match="memory"):
            score(given)


def test_memory_out_of_reach_or_seldom_written_earns_a_warning():
    class Shelf:
        steps = 0

    def shelved(observation):
        Shelf.steps += 1
        return Shelf.steps % 5

    with pytest.warns(UserWarning, match="share"):
        costs(shelved)
    seen = []
    agent = make_agent(lambda o: (o[1] == 0.5 and seen.append(1)) or 0)
    with pytest.warns(UserWarning, match="share"):
        agent.act(np.array([1, 0.5, 0, 0, 0, 0]))


@pytest.mark.parametrize("draw", [random.random, np.random.default_rng(0).random])
def test_rare_dice_are_refused_by_score_and_walked_by_evaluate(draw):
    def policy(observation):
        return 5 if draw() < 2e-4 else 4 * int(observation[0] >= 2)

    state = random.getstate()
    with pytest.raises(NotExact, match="random numbers"):
        score(policy)
    assert random.getstate() == state
    assert np.array_equal(costs(policy, 2, 4), costs(batch, 2, 4))


def test_a_learner_has_no_exact_score():
    for given in make_agent("learning"), make_agent("learning").act, make_agent("random"):
        with pytest.raises(NotExact):
            score(given)


def test_a_class_that_says_it_is_stationary_is_scored_unless_it_reads_more():
    class Steady:
        stationary, key = True, "action_mask"

        def __init__(self, scenario):
            pass

        def reset(self):
            pass

        def act(self, observation, info):
            return 4 * int(observation[0] >= 2 and np.any(info[self.key]))

    assert score(make_agent(Steady)).cost == pytest.approx(score(batch).cost)
    Steady.key = "position"
    with pytest.raises(NotExact, match="position"):
        score(make_agent(Steady))


def gambler(built):
    entropy = np.random.SeedSequence(0)

    class Gambler:
        def __init__(self, scenario):
            self.dice = np.random.default_rng(entropy.spawn(1)[0])

        def reset(self):
            pass

        def act(self, observation, info):
            return 5 if self.dice.random() < 0.5 else 4

    return Gambler("forest") if built else Gambler


@pytest.mark.parametrize("built", [False, True])
def test_each_path_throws_its_own_dice(built):
    power = evaluate(gambler(built), paths=400, steps=4).samples("power_mw")[:, -1]
    assert power.std() == pytest.approx((10**0.5 - 1) / 4, rel=4 / np.sqrt(800))


@pytest.mark.slow
@pytest.mark.parametrize("built", [False, True])
def test_intervals_cover_for_an_agent_that_makes_its_own_generator(built):
    exact = score(lambda o: [0, 0, 0, 0, 0.5, 0.5]).power_mw
    agent = gambler(built)
    runs = [evaluate(agent, paths=20, steps=5, seed=k).at("power_mw") for k in range(150)]
    covered = np.mean([run.low <= exact <= run.high for run in runs])
    print(f"covered {covered:.3f}")
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 150)


def exported(net, *shape, **more):
    return torch.export.export(net, (torch.rand(*shape, 6),), **more)


def frozen(net):
    return torch.jit.freeze(torch.jit.script(net))


@pytest.mark.slow_after_first
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "form",
    [
        lambda net: exported(net, 3, dynamic_shapes=({0: torch.export.Dim("paths")},)).module(),
        lambda net: exported(net, 4),
        lambda net: exported(net).module(),
        frozen,
        lambda net: frozen(net.half()),
        lambda net: net.bfloat16(),
        lambda net: net.double(),
    ],
)
def test_exported_frozen_and_half_precision_modules(form):
    module = form(linear().eval())
    assert np.array_equal(costs(module), costs(batch))
    assert score(module, {"shadowing_db": 0}).cost == score(batch, {"shadowing_db": 0}).cost


def test_a_snapshot_does_not_depend_on_the_depth_of_the_stack():
    def at_depth(depth, work):
        return at_depth(depth - 1, work) if depth else work()

    class Endless:  # as an exported torch module is, to pickle
        def __reduce__(self):
            return Endless, (), {"inner": at_depth(30, Endless)}

    held = Endless()
    shallow, deep = (at_depth(depth, lambda: Snapshot(held)) for depth in (0, 20))
    assert shallow == deep
