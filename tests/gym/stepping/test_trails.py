import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from asyougo_gym import Scenario
from asyougo_gym.physics import channel, streams
from asyougo_gym.physics.binomial import binomial
from asyougo_gym.physics.radio import Radio

LEVEL = 1e-3  # of the seeded significance tests


def shadowing(env_id="AsYouGo-v0", steps=40, paths=500, column=4, **fields):
    """Shadowing in dB by step, path and length, read back from outages by the model's formula."""
    envs = gym.make_vec(env_id, num_envs=paths, **fields)
    s = envs.unwrapped.scenario
    envs.reset(seed=0)
    seen = [envs.step(np.ones(paths, int))[-1]["link_outages"] for _ in range(steps + 5)][5:]
    outage = np.array(seen, dtype=float)[..., :3, column]
    mean_dbm = s.sensitivity_dbm - 10 * np.log10(-np.log1p(-outage))
    loss = 10 * s.path_loss_exponent * np.log10(s.step_m * np.arange(1, 4))
    return mean_dbm - s.powers_dbm[-1] - s.reference_gain_db + loss


def test_the_hash_is_splitmix64():
    published = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    addresses = streams.at(np.zeros(1, np.uint64), [1, 2, 3])
    assert streams.uniform(addresses) == pytest.approx([n / 2**64 for n in published], abs=1e-15)


def test_the_start_of_a_trail_is_pinned():
    env = gym.make("AsYouGo-v0")
    first = [env.reset(seed=0)[0][3]] + [env.step(0)[0][3] for _ in range(4)] + [env.reset()[0][3]]
    assert first == pytest.approx(
        [0.0021423, 0.0276275, 0.488964, 0.0400075, 0.606882, 2.97424e-05], rel=1e-5
    )


def test_the_other_streams_are_pinned():
    env = gym.make("AsYouGoTwoWay-v0", probe_packets=1000, step_m=60)
    assert (env.reset(seed=0)[0][1:] * 1000).round().tolist() == [
        1000,
        515,
        306,
        145,
        51,
        1000,
        1000,
        944,
        650,
        292,
    ]
    env = gym.make("AsYouGoFinite-v0")
    env.reset(seed=0)
    assert next(step for step in range(1, 999) if env.step(1)[2]) == 21


def test_reference_outages():
    env = gym.make("AsYouGo-v0", shadowing_db=0)
    env.reset(seed=0)
    expected = [2, 0.25038237, 0.02263187, 0.01140757, 0.00455712, 0.00144334]
    assert env.step(0)[0] == pytest.approx(expected, rel=5e-6)


def test_outage_is_the_share_of_rayleigh_faded_packets_lost():
    packets = 400_000
    real, imaginary = np.random.default_rng(0).normal(size=(2, packets, 1)) / np.sqrt(2)
    mean_dbm = np.array(Scenario().powers_dbm) + 1.7 - 47 * np.log10(60)
    lost = (mean_dbm + 10 * np.log10(real**2 + imaginary**2) < -97).mean(axis=0)
    outage = channel.level_outages(
        channel.median_margin_db(Scenario()), channel.powers_mw(Scenario())
    )[2]
    assert np.all(abs(lost - outage) < 4 * np.sqrt(outage * (1 - outage) / packets))


def test_shadowing_is_normal_and_independent():
    draws = shadowing() / 7.7
    assert stats.kstest(draws.ravel(), "norm").pvalue > LEVEL
    for a, b in [
        (draws[1:], draws[:-1]),
        (draws[:, 1:], draws[:, :-1]),
        (draws[..., 0], draws[..., 1]),
        (draws[..., 1], draws[..., 2]),
    ]:
        for power in 1, 2:
            assert stats.pearsonr(a.ravel() ** power, b.ravel() ** power).pvalue > LEVEL


def test_the_tails_are_normal_too():
    keys = streams.at(streams.seed_keys([1]), np.arange(2_000_000))
    draws = streams.normal(keys, np.array([[0], [1]]))
    for tail in draws > 3.5, draws < -3.5:
        assert stats.binomtest(tail.sum(), tail.size, stats.norm.sf(3.5)).pvalue > LEVEL


def test_samples_are_drawn_with_equal_chance():
    drawn = shadowing(shadowing_samples_db=[9, -8, 0, 0]).round(2)
    values, counts = np.unique(drawn, return_counts=True)
    assert values.tolist() == [-8, 0, 9]
    assert stats.chisquare(counts, drawn.size * np.array([0.25, 0.5, 0.25])).pvalue > LEVEL


def test_the_draws_are_the_same_under_other_settings_and_ids():
    base = shadowing()
    other = shadowing(shadowing_db=3.85, path_loss_exponent=4, relay_price=9, max_hop=8)
    assert other * 2 == pytest.approx(base, abs=0.01)
    assert shadowing(powers_dbm=[7], column=0) == pytest.approx(base, abs=0.01)
    for env_id in "AsYouGoTwoWay-v0", "AsYouGoExploreForward-v0":
        assert np.array_equal(shadowing(env_id), base)
    assert np.array_equal(shadowing("AsYouGoFinite-v0", source_probability=1e-12), base)


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.5])
def test_reverse_links_have_their_correlation(correlation):
    reverse = shadowing("AsYouGoTwoWay-v0", column=9, two_way_correlation=correlation).ravel()
    low, high = stats.pearsonr(shadowing().ravel(), reverse).confidence_interval(1 - LEVEL)
    assert low < correlation < high
    assert stats.kstest(reverse / 7.7, "norm").pvalue > LEVEL


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.3), (19, 0.5), (100, 0.02), (100, 0.1), (100, 0.7), (10**9, 1e-9), (10**6, 0.3)],
)
def test_packet_counts_are_binomial(trials, chance):
    keys = streams.seed_keys(range(100_000))
    counts = binomial(keys, trials, np.full(len(keys), chance))
    law = stats.binom(trials, chance)
    # Spreading each count over its step of the distribution function makes them uniform.
    spread = law.cdf(counts) - np.random.default_rng(0).random(len(keys)) * law.pmf(counts)
    assert stats.kstest(spread, "uniform").pvalue > LEVEL


def test_probes_are_counted_but_the_reward_is_true():
    exact, probed = (gym.make_vec("AsYouGo-v0", 4000, probe_packets=n) for n in (None, 20))
    exact.reset(seed=0), probed.reset(seed=0)
    for action in 0, 3, 0:
        truth, reward, *_, info = exact.step(np.full(4000, action))
        seen, same_reward, *_, same_info = probed.step(np.full(4000, action))
        assert np.array_equal(reward, same_reward)
        assert np.array_equal(info["outage"], same_info["outage"])
    assert np.array_equal(seen[:, 1:], same_info["link_outages"][:, 1])
    assert seen * 20 == pytest.approx((seen * 20).round(), abs=1e-5)
    errors = (seen - truth)[:, 1:]
    assert stats.ttest_1samp(errors, 0).pvalue.min() > LEVEL
    assert stats.pearsonr(errors[:, 1], errors[:, 2]).pvalue > LEVEL


def test_small_outages_are_good_to_float32s_rounding():
    needed = np.geomspace(1e-25, 100, 10_000, dtype=np.float32)
    radio = Radio(Scenario(powers_dbm=[0]))
    found = radio.outages(needed[:, None])[:, 0]
    assert found.dtype == np.float32 and found.max() == 1 == found[needed > 17.5].min()
    np.testing.assert_allclose(found, -np.expm1(-needed.astype(float)), rtol=4e-7)
    assert np.array_equal(radio.outages_by_column(needed[:, None])[0], found)
