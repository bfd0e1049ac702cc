import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as vector_wrappers

from asyougo_gym import InputError
from asyougo_gym.problems import PROBLEMS
from asyougo_gym.wrappers import RecordCosts, RecordRegret, VectorRecordCosts, VectorRecordRegret


def assert_same(ours, theirs):
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for key in ours:
            assert_same(ours[key], theirs[key])
    elif isinstance(ours, tuple) or getattr(ours, "dtype", None) == np.dtype(object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        ours, theirs = np.asarray(ours), np.asarray(theirs)
        if ours.dtype != theirs.dtype or not np.array_equal(ours, theirs):  # far the quicker
            np.testing.assert_array_equal(ours, theirs, strict=True)


def pair(env_id, mode, wrappers=(), **fields):
    """The native environment, and Gymnasium's own loop over single ones."""
    return gym.make_vec(env_id, 5, autoreset_mode=mode, **fields), gym.make_vec(
        env_id, 5, "sync", {"autoreset_mode": mode}, wrappers, **fields
    )


def race(ours, theirs, mode, steps=150):
    rng = np.random.default_rng(0)
    for _ in range(steps):
        actions = rng.integers(ours.single_action_space.n, size=5) * (rng.random(5) < 0.4)
        step = ours.step(actions)
        assert_same(step, theirs.step(actions))
        ended = step[2] | step[3]
        if mode is AutoresetMode.DISABLED and ended.any():
            assert_same(*(envs.reset(options={"reset_mask": ended}) for envs in (ours, theirs)))


@pytest.mark.parametrize("env_id", PROBLEMS)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "fields", [{}, {"probe_packets": 50, "max_hop": 4, "shadowing_samples_db": [-9, 0, 4]}]
)
def test_it_equals_single_environments_across_episode_ends(env_id, mode, fields):
    ours, theirs = pair(env_id, mode, max_episode_steps=70, **fields)
    assert ours.metadata["autoreset_mode"] is mode
    for seed in 2**64 - 2, [9, 3, None, 3, 0], None:
        assert_same(ours.reset(seed=seed), theirs.reset(seed=seed))
        race(ours, theirs, mode, 80)


@pytest.mark.parametrize("env_id", PROBLEMS)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_vector_wrappers_equal_single_ones(env_id, mode):
    fields = {"max_episode_steps": 20, "probe_packets": 20}
    ours, theirs = pair(env_id, mode, [RecordRegret, RecordCosts], **fields)
    ours = VectorRecordCosts(VectorRecordRegret(ours))
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    race(ours, theirs, mode, 50)


def test_spawned_workers_find_the_id():
    theirs = gym.make_vec("AsYouGo-v0", 2, "async", {"context": "spawn"})
    assert_same(gym.make_vec("AsYouGo-v0", 2).reset(seed=4), theirs.reset(seed=4))
    theirs.close()


@pytest.mark.parametrize("env_id", PROBLEMS)
def test_copies_continue_and_results_belong_to_the_caller(env_id):
    envs = gym.make_vec(env_id, 3, max_episode_steps=9)
    envs.reset(seed=0)
    envs.step([0, 1, 0])
    twin, history, copies = pickle.loads(pickle.dumps(envs)), [], []
    for actions in np.random.default_rng(0).choice([0, 0, 2], (80, 3)):
        history.append(envs.step(actions))
        step = twin.step(actions)
        copies.append(copy.deepcopy(step))
        for array in (*step[:-1], *step[-1].values()):
            array.fill(1)
    assert data_equivalence(history, copies, exact=True)


@pytest.mark.parametrize("actions", [[0, -1], [6, 0], [0.5, 1], [1], [[1, 1]], [1, [2]]])
def test_bad_actions_change_nothing(actions):
    envs = gym.make_vec("AsYouGo-v0", 2)
    envs.reset(seed=0)
    with pytest.raises(InputError, match=r"from 0 to 5|Expected 2 actions"):
        envs.step(actions)
    assert envs.step([0, 0])[-1]["position"].tolist() == [2, 2]


def test_misuse_is_refused():
    envs = gym.make_vec("AsYouGo-v0", 2, autoreset_mode="Disabled", max_episode_steps=1)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])
    for seed in -1, [1], 0.5:
        with pytest.raises(InputError, match="seed"):
            envs.reset(seed=seed)
    envs.reset()
    envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step([0, 0])
    with pytest.raises(InputError, match="SameStep"):
        gym.make_vec("AsYouGo-v0", 2, autoreset_mode="same")


def test_gymnasiums_episode_statistics_skip_the_idle_step():
    envs = gym.make_vec("AsYouGo-v0", 3, max_episode_steps=10, shadowing_db=0, outage_price=0)
    envs = vector_wrappers.RecordEpisodeStatistics(envs)
    envs.reset(seed=0)
    for _ in range(32):
        envs.step(np.full(3, 4))
    assert list(envs.length_queue) == [10] * 9
    assert list(envs.return_queue) == pytest.approx([-30] * 9)


def test_gymnasiums_normalisation_and_list_infos_work():
    def wrapped(envs):
        envs = vector_wrappers.NormalizeReward(vector_wrappers.NormalizeObservation(envs))
        return vector_wrappers.DictInfoToList(envs)

    ours, theirs = map(wrapped, pair("AsYouGo-v0", AutoresetMode.NEXT_STEP, max_episode_steps=9))
    ours.reset(seed=0), theirs.reset(seed=0)
    for action in [0, 0, 3] * 10:
        a, b = ours.step(np.full(5, action)), theirs.step(np.full(5, action))
        assert a[0] == pytest.approx(b[0], abs=1e-4) and a[1] == pytest.approx(b[1])
        assert_same(a[-1][2], b[-1][2])


@pytest.mark.parametrize("constraint", ["outage", "relays"])
def test_costs_and_reward_add_up_to_the_hop_cost(constraint):
    plain, costed = gym.make("AsYouGo-v0"), RecordCosts(gym.make("AsYouGo-v0"), constraint)
    plain.reset(seed=0), costed.reset(seed=0)
    for action in [0, 2, 0, 0, 5]:
        _, reward, *_, info = costed.step(action)
        assert reward - info["costs"] @ [125, 2] == pytest.approx(plain.step(action)[1])
        assert info["cost"] == {"outage": info["outage"], "relays": action > 0}[constraint]


@pytest.mark.parametrize("env_id", PROBLEMS)
@pytest.mark.parametrize(
    "fields",
    [{}, {"probe_packets": 30, "max_hop": 4}, {"scenario": "changing", "decorrelation_m": 50}],
)
def test_less_info_changes_nothing_else(env_id, fields):
    arguments = {"max_episode_steps": 25, "autoreset_mode": "SameStep", **fields}
    lean, full = (gym.make_vec(env_id, 5, full_info=each, **arguments) for each in (False, True))

    def without_links(info):
        kept = {k: v for k, v in info.items() if k.lstrip("_") not in ("measured", "link_outages")}
        return {k: without_links(v) if isinstance(v, dict) else v for k, v in kept.items()}

    lean.reset(seed=0), full.reset(seed=0)
    for actions in np.random.default_rng(0).choice([0, 0, 0, 3], (60, 5)):
        *step, info = full.step(actions)
        assert_same(lean.step(actions), (*step, without_links(info)))
        assert_same(lean.true_observation(), full.true_observation())


@pytest.mark.parametrize("env_id", PROBLEMS)
def test_single_regret_equals_the_vectors_on_exact_links(env_id):
    mode = AutoresetMode.NEXT_STEP
    ours, theirs = pair(env_id, mode, [RecordRegret], source_probability=0.2)
    ours = VectorRecordRegret(ours)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    race(ours, theirs, mode, 60)
