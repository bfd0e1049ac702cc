"""Ground that is correlated, drawn for each trail, or changing."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats

from asyougo_gym import InputError, Scenario
from asyougo_gym.problems import PROBLEMS
from asyougo_gym.wrappers import RecordRegret, VectorRecordRegret

LEVEL = 1e-3
RANGES = {
    "path_loss_exponent": (3.5, 4.5),
    "shadowing_db": (2, 6),
    "reference_gain_db": (-3, 3),
    "decorrelation_m": (0, 100),
}
EVERYTHING = Scenario(vary=RANGES, change_every=7)
GROUNDS = "correlated", "terrains", "changing", EVERYTHING
METRES = 20 * np.arange(1, 6)


def draws(scenario, steps, paths):
    """The normal draws by step, path and length, read back from outages; and the terrains."""
    envs, seen, terrains = gym.make_vec("AsYouGo-v0", paths, scenario=scenario), [], []
    info = envs.reset(seed=0)[1]
    for _ in range(steps):
        site = dict(envs.scenario) | {k: v[:, None] for k, v in envs.terrain().items()}
        with np.errstate(divide="ignore"):
            dbm = -97 - 10 * np.log10(-np.log1p(-info["link_outages"][..., -1].astype(float)))
        line = 5 + site["reference_gain_db"] - 10 * site["path_loss_exponent"] * np.log10(METRES)
        seen.append(np.where(info["measured"], (dbm - line) / site["shadowing_db"], np.nan))
        terrains.append(envs.terrain())
        info = envs.step(np.ones(paths, int))[-1]
    return np.array(seen), {key: np.array([t[key] for t in terrains]) for key in terrains[0]}


@pytest.mark.parametrize("paths", [1, 3000])  # drawn in long blocks, and in short ones
def test_links_follow_the_recursion_on_the_terrain_where_they_are_measured(paths):
    own, _ = draws(Scenario(path_loss_exponent=4, shadowing_db=4), 40, paths)
    seen, terrain = draws(EVERYTHING, 40, paths)
    rho, expected = np.exp(-20 / terrain["decorrelation_m"])[..., None], own.copy()
    for step in range(1, 40):
        fresh = np.sqrt(1 - rho[step] ** 2) * own[step, :, 1:]
        expected[step, :, 1:] = rho[step] * expected[step - 1, :, :-1] + fresh
    readable = ~(expected < -2.5)  # float32 outages near 1 hide the margin
    np.testing.assert_allclose(seen[readable], expected[readable], atol=2e-3)


def test_correlation_has_its_law():
    seen = draws(Scenario(decorrelation_m=60, shadowing_db=3), 10, 4000)[0][5:]
    for a, b, rho in [
        (seen[0, :, 0], seen[1, :, 1], np.exp(-1 / 3)),
        (seen[0, :, 0], seen[3, :, 3], np.exp(-1)),
        (seen[0, :, 0], seen[0, :, 1], 0),
        (seen[0, :, 1], seen[1, :, 1], 0),
    ]:
        low, high = stats.pearsonr(a, b).confidence_interval(1 - LEVEL)
        assert low < rho < high and stats.kstest(b, "norm").pvalue > LEVEL


def test_terrains_are_uniform_and_change_at_their_rate():
    terrain = draws(EVERYTHING, 30, 1000)[1]
    changed = np.diff(terrain["shadowing_db"], axis=0) != 0
    assert stats.binomtest(changed.sum(), changed.size, 1 / 7).pvalue > LEVEL
    assert stats.pearsonr(changed[1:].ravel(), changed[:-1].ravel()).pvalue > LEVEL
    for name, (low, high) in RANGES.items():
        for values in terrain[name][0], terrain[name][1:][changed]:
            assert stats.kstest(values, "uniform", (low, high - low)).pvalue > LEVEL
    assert stats.pearsonr(terrain["shadowing_db"][0], terrain["decorrelation_m"][0]).pvalue > LEVEL
    assert not np.ptp(draws("terrains", 30, 10)[1]["shadowing_db"], axis=0).any()


def test_the_start_of_new_ground_is_pinned():
    env = gym.make("AsYouGo-v0", scenario=EVERYTHING)
    env.reset(seed=0)
    last = [env.step(0)[0] for _ in range(13)][-1]
    assert [*env.unwrapped.terrain().values(), last[1]] == pytest.approx(
        [3.749518, 2.559123, -1.695468, 34.01756, 0.2484211], rel=1e-5
    )


@pytest.mark.parametrize("env_id", PROBLEMS)
@pytest.mark.parametrize("scenario", GROUNDS, ids=range(4))
@pytest.mark.filterwarnings("error")
def test_single_and_vector_agree_across_ends_copies_and_pickles(env_id, scenario):
    check_env(gym.make(env_id, scenario=scenario).unwrapped, skip_render_check=True)
    arguments = {"scenario": scenario, "max_episode_steps": 50}
    native = gym.make_vec(env_id, 3, **arguments)
    looped = gym.make_vec(env_id, 3, "sync", **arguments)
    assert data_equivalence(native.reset(seed=5), looped.reset(seed=5), exact=True)
    for step, actions in enumerate(np.random.default_rng(0).choice([0, 0, 2], (120, 3))):
        if step == 20:
            some = np.array([True, False, False])
            native.reset(options={"reset_mask": some}), looped.reset(options={"reset_mask": some})
        if step % 45 == 30:
            native = pickle.loads(pickle.dumps(native))
            looped.envs = copy.deepcopy(looped.envs)
        assert data_equivalence(native.step(actions), looped.step(actions), exact=True)
        assert looped.call("terrain")[1] == {k: v[1] for k, v in native.terrain().items()}


@pytest.mark.parametrize("scenario", ["correlated", "changing", EVERYTHING], ids=range(3))
def test_single_and_vector_regret_agree(scenario):
    envs = VectorRecordRegret(gym.make_vec("AsYouGo-v0", 4, scenario=scenario))
    env = RecordRegret(gym.make("AsYouGo-v0", scenario=scenario))
    envs.reset(seed=0), env.reset(seed=2)
    for actions in np.random.default_rng(0).choice([0, 0, 3], (60, 4)):
        assert envs.step(actions)[-1]["regret"][2] == env.step(actions[2])[-1]["regret"] >= 0


@pytest.mark.parametrize(
    ("make", "wrap"), [(gym.make, RecordRegret), (gym.make_vec, VectorRecordRegret)]
)
def test_reset_changes_the_scenario(make, wrap):
    env = wrap(make("AsYouGo-v0"))
    walk = np.zeros(env.action_space.shape, int)
    for options, scenario in [
        ({"path_loss_exponent": 6, "unheard": "of"}, Scenario(path_loss_exponent=6)),
        ({"relay_price": 9}, Scenario(path_loss_exponent=6, relay_price=9)),
        ({"scenario": "changing"}, "changing"),
        ({"scenario": {"decorrelation_m": 30}}, Scenario(decorrelation_m=30)),
        (None, Scenario(decorrelation_m=30)),
    ]:
        fresh = wrap(make("AsYouGo-v0", scenario=scenario))
        assert data_equivalence(env.reset(seed=1, options=options), fresh.reset(seed=1), exact=True)
        assert all(data_equivalence(env.step(walk), fresh.step(walk), True) for _ in range(9))
        assert env.optimum.cost == fresh.optimum.cost
    with pytest.raises(InputError, match="max_hop"):
        env.reset(options={"max_hop": 3})
    with pytest.raises(InputError, match="reset"):
        env.unwrapped.scenario = Scenario()
    assert data_equivalence(env.step(walk), fresh.step(walk), exact=True)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"vary": {"shadowing": (1, 2)}}, "Did you mean 'shadowing_db'"),
        ({"vary": {"shadowing_db": (2, 1)}}, "lower first"),
        ({"vary": {"shadowing_db": (-1, 1)}}, "In vary, shadowing_db must be"),
        ({"vary": {"shadowing_db": 3}}, "table of ranges"),
        ({"vary": {"shadowing_db": (1, np.nan)}}, "table of ranges"),
        ({"vary": {"shadowing_db": (1, 2)}, "shadowing_samples_db": [1]}, "Drop one"),
        ({"change_every": 10}, "needs vary"),
        ({"decorrelation_m": -1}, "decorrelation_m must be"),
    ],
)
def test_bad_ground_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario(**fields)


def test_a_varied_scenario_is_a_value(tmp_path):
    (tmp_path / "site.toml").write_text(
        "change_every = 100\npath_loss_exponent = 4.5\nshadowing_db = 7\n"
        "[vary]\nshadowing_db = [4, 10]\npath_loss_exponent = [3.5, 5.5]"
    )
    site = Scenario.load(tmp_path / "site.toml")
    assert {site, pickle.loads(pickle.dumps(site)), copy.deepcopy(site)} == {
        Scenario.load("changing")
    }
    assert Scenario(**site.model_dump(mode="json")) == site
    with pytest.raises(TypeError, match="replace"):
        site.vary["shadowing_db"] = 0, 1


def test_frames_show_a_change_of_terrain():
    env = gym.make("AsYouGo-v0", scenario=EVERYTHING, render_mode="ansi")
    env.reset(seed=0)
    first = env.unwrapped.terrain()
    assert f"terrain: exponent {first['path_loss_exponent']:.2f}" in env.render()
    while env.unwrapped.terrain() == first:
        position = env.step(1)[-1]["position"]
    assert f"terrain since {20 * position} m" in env.render()


def test_float32_may_pin_the_ends_of_a_range():
    envs = gym.make_vec("AsYouGo-v0", 2, vary={"path_loss_exponent": (3.3, 5.3)})
    envs.reset(seed=0, options={"terrain": {"path_loss_exponent": np.float32([3.3, 5.3])}})
    assert envs.terrain()["path_loss_exponent"].tolist() == [3.3, 5.3]
    with pytest.raises(ValueError, match=r"at 5\.30001, and vary gives it from 3\.3 to 5\.3"):
        envs.reset(options={"terrain": {"path_loss_exponent": 5.30001}})
