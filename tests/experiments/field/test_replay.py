import itertools
import math
import os
import pickle
import random
import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from asyougo_agents import make_agent
from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.field.replay import read_recording, recorded_env, replay
from asyougo_gym import InputError, Scenario
from asyougo_gym.ground.recorded import Recorded
from asyougo_gym.physics import channel
from asyougo_gym.wrappers import RecordCosts

CORRIDOR = Path(os.environ.get("ASYOUGO_TRAILS", "absent")) / "corridor.csv"
POWERS = -18, -7, -4, 0, 5
TX = 3


def simulate(locations=19, gap=10):
    """Signals by (from, to), different each way, with None for what is too weak to hear."""
    rng = np.random.default_rng(5)
    signals = {
        (a, b): round(TX + 1.7 - 47 * math.log10(abs(a - b) * 10 / gap) + rng.normal(0, 7), 1)
        for a, b in itertools.permutations(range(0, locations * gap, gap), 2)
    }
    return {pair: signal if signal > -92 else None for pair, signal in signals.items()}


def save(folder, links, header="from_m,to_m,rssi_dbm", row="{},{},{}".format, encoding="utf-8"):
    rows = [row(a, b, "" if signal is None else signal) for (a, b), signal in links.items()]
    (folder / "links.csv").write_text("\n".join([header, *rows]) + "\n", encoding=encoding)
    return folder / "links.csv"


LINKS = simulate()
UP = [list(range(0, 190, 20)), list(range(10, 190, 20))]
TRAILS = [trail[::way][:9] for way in (1, -1) for trail in UP]


@pytest.fixture
def recording(tmp_path):
    return read_recording(save(tmp_path, LINKS), TX)


def chain_cost(trail, positions, powers=None):
    total = 0
    for node, (back, here) in enumerate(itertools.pairwise([0, *positions])):
        signal = LINKS[trail[here], trail[back]] or -999
        total += min(
            10 ** (p / 10) + 125 * (1 - math.exp(-(10 ** ((-97 - signal + TX - p) / 10)))) + 2
            for p in ([powers[node]] if powers else POWERS)
        )
    return total / 8


def test_costs_match_a_plain_loop_and_the_plan_a_search_of_all_chains(recording):
    found = replay(recording, ["learning", "random"], every=2)
    assert found.locations_m.tolist() == TRAILS and found.scenario.step_m == 20
    chains = [(*some, 8) for n in range(8) for some in itertools.combinations(range(1, 8), n)]
    chains = [chain for chain in chains if max(np.diff([0, *chain])) <= 5]
    for k, trail in enumerate(TRAILS):
        least = min(chain_cost(trail, chain) for chain in chains)
        assert found.planned[k].cost == pytest.approx(least, rel=1e-4)
        for n in range(1, 6):
            expected = chain_cost(trail, [*range(n, 8, n), 8])
            assert found.spacings[f"spacing-{n}"][k].cost == pytest.approx(expected, rel=1e-4)
        for chain in (each[k] for each in found.agents.values()):
            expected = chain_cost(trail, chain.positions, chain.powers_dbm)
            assert chain.cost == pytest.approx(expected, rel=1e-4) and chain.positions[-1] == 8


@pytest.mark.parametrize("name", ["learning", "bayes", "ppo", "spacing-3"])
def test_the_environment_lays_the_same_chain_from_a_fresh_start(recording, name):
    found = replay(recording, [name], every=2)
    for trail, chain in enumerate(found.agents[name]):
        env = recorded_env(recording, every=2, trail=trail)
        agent, rewards, ended = make_agent(name, found.belief), [], False
        observation, info = env.reset(seed=trail)
        agent.reset()
        while not ended:
            observation, reward, ended, _, info = env.step(agent.act(observation, info))
            rewards.append(reward)
        assert tuple(np.flatnonzero(rewards) + 1) == chain.positions
        assert -np.mean(rewards) == pytest.approx(chain.cost, rel=1e-5)


def test_an_agent_that_walks_on_gets_full_power_at_max_hop_and_the_best_at_the_end(recording):
    class Idle:
        def reset(self, num_paths=1, seed=None):
            self.told = []

        def act(self, observation, info):
            self.told.append(info)
            return np.zeros(len(observation), dtype=int)

    here, there = Idle(), Idle()
    chains = replay(recording, {"idle": here}, every=2).agents["idle"]
    for trail, chain in zip(TRAILS, chains, strict=True):
        best = min(chain_cost(trail, [5, 8], [5, power]) for power in POWERS)
        assert chain.positions == (5, 8) and chain.cost == pytest.approx(best, rel=1e-4)
    evaluate(there, paths=4, steps=8)
    assert [set(info) for info in here.told] == [set(info) for info in there.told]
    assert [info["episode_start"].all() for info in here.told] == [True] + [False] * 7
    assert [(info["reward"] < 0).all() for info in here.told] == [k == 5 for k in range(8)]


def test_agents_are_seeded_and_blamed(recording):
    dice = {"dice": lambda observation: random.randrange(6)}
    first, again, other = (replay(recording, dice, seed=seed).agents for seed in (1, 1, 2))
    assert first == again != other
    with pytest.raises(InputError, match=r"bad: The agent failed at step 1.*Invalid action"):
        replay(recording, {"bad": lambda observation: 9})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", ["AsYouGo-v0", "AsYouGoFinite-v0"])
def test_the_environment_passes_the_checker_and_draws_every_trail(recording, env_id):
    env = recorded_env(recording, every=2, env=env_id)
    check_env(env, skip_render_check=True)
    assert env.observation_space == gym.make(env_id).observation_space
    assert len({env.reset(seed=seed)[0].tobytes() for seed in range(40)}) == 4
    env = pickle.loads(pickle.dumps(env))
    steps = [env.step(0) for _ in range(8)]
    assert [step[2] for step in steps] == [False] * 7 + [True] and steps[-1][4]["forced"]


def test_the_costs_of_a_last_step_back_count_both_of_its_nodes(recording):
    plain, costed = (
        wrap(recorded_env(recording, every=2, trail=0, env="AsYouGoStepBack-v0"))
        for wrap in (gym.Wrapper, RecordCosts)
    )
    plain.reset(seed=0), costed.reset(seed=0)
    for action in 5, 5, 5, 5, 5, 5, 0, 10:
        paid, (_, reward, ended, _, info) = plain.step(action)[1], costed.step(action)
        assert reward - info["costs"] @ [125, 2] == pytest.approx(paid)
    assert ended and info["costs"][1] == info["hop"] == 2


def test_the_ground_ends_finite_trails_in_a_vector_environment():
    ground = partial(Recorded, signal_dbm=np.full((2, 3, 5), -70.0))
    envs = gym.make_vec("AsYouGoFinite-v0", 3, ground=ground, autoreset_mode="SameStep")
    envs.reset(seed=0)
    ends = [envs.step(np.zeros(3, dtype=int))[2].all() for _ in range(6)]
    assert ends == [False, False, True] * 2
    with pytest.raises(InputError, match="NaN"):
        Recorded(Scenario(), 1, 1, signal_dbm=np.full((1, 3, 5), np.nan))


def test_short_steps_get_the_forests_margins_unless_a_level_is_given(tmp_path, recording):
    short = read_recording(save(tmp_path, simulate(gap=2)), TX)
    margins = channel.median_margin_db(replay(short, [], "forest-telosb").belief)
    assert margins == pytest.approx(channel.median_margin_db(Scenario()))
    site = Scenario(reference_gain_db=-30)
    assert replay(short, [], site).belief == site.replace(step_m=2)
    assert replay(recording, []).belief == Scenario(step_m=10)


@pytest.mark.parametrize(
    "form",
    [
        {"header": "Hall B\n\nFrom (m);To (m);Signal", "encoding": "utf-16"}
        | {"row": lambda *cells: "{};{};{}".format(*cells).replace(".", ",")},
        {"header": "RSSI\trx (km)\ttx (cm)", "row": lambda a, b, s: f"{s}\t{b / 1000}\t{a * 100}"},
        {"header": "from,to,path loss", "row": lambda a, b, s: f"{a} m,{b} m,{s and TX - s}"},
        {"header": ""},
    ],
)
def test_other_spellings_read_the_same(tmp_path, recording, form):
    other = read_recording(save(tmp_path, LINKS, **form), TX)
    assert other.locations_m.tolist() == list(range(0, 190, 10))
    assert other.signal_dbm == pytest.approx(recording.signal_dbm)


def test_noise_powers_and_rows_are_settled_as_for_a_survey(cli, tmp_path, recording):
    def row(a, b, signal):
        if signal == "":
            return f"{a / 5},{b / 5},,,,11"
        sent = 10 * (a > b)
        dbm = signal - TX + sent
        raw = 10 * math.log10(10 ** (dbm / 10) + 1e-9)
        return f"{a / 5},{b / 5},{raw},{dbm + 90},{sent},11\n{a / 5 + 1},{b / 5},-30,60,0,26"

    path = save(tmp_path, LINKS, "from,to,rssi,snr,tx power,channel", row)
    other = read_recording(path, unit=5, where=["channel=11"])
    assert other.locations_m.tolist() == recording.locations_m.tolist()
    assert other.signal_dbm == pytest.approx(recording.signal_dbm)
    run = cli("replay", path, "fixed", "--unit", 5, "--where", "channel=11", "--json")
    assert run.json["planned"] == pytest.approx(
        np.mean([chain.cost for chain in replay(recording, []).planned])
    )
    assert "--tx-dbm" in cli("replay", path, "fixed", "--tx", "off", code=2).err


def test_most_pairs_may_be_unmeasured_if_no_trail_needs_them(tmp_path, recording):
    near = {(a, b): signal if abs(a - b) <= 20 else "n/a" for (a, b), signal in LINKS.items()}
    sparse, short = read_recording(save(tmp_path, near), TX), Scenario(max_hop=2)
    assert replay(sparse, [], short).planned == replay(recording, [], short).planned


@pytest.mark.parametrize("chosen", [{}, {"sender": 1, "receiver": 2}])
def test_with_no_header_only_its_own_options_are_offered(tmp_path, chosen):
    with pytest.raises(InputError, match=r"no header\. Choose with (--from|--rssi or --loss), by"):
        read_recording(save(tmp_path, LINKS, "", "{},{},{},7".format), TX, **chosen)


def test_repeats_are_averaged_in_mw(tmp_path):
    (tmp_path / "a.csv").write_text("from,to,rssi\n0,5,-60\n0,5,-70\n5,0,\n")
    signals = read_recording(tmp_path / "a.csv", 0).signal_dbm
    assert signals.tolist() == pytest.approx([10 * math.log10(5.5e-7), -math.inf])


@pytest.mark.parametrize(
    ("links", "words", "said"),
    [
        ({k: v for k, v in LINKS.items() if k != (40, 20)}, "fixed", "from 40 m to 20 m"),
        (LINKS | {(40, 20): "oops"}, "fixed", "'oops'"),
        ({(a, b): v for (a, b), v in LINKS.items() if a > b}, "fixed", "--one-way"),
        ({(a, b): v for (a, b), v in LINKS.items() if abs(a - b) < 40}, "fixed", "max_hop=3"),
        ({k: v and -v for k, v in LINKS.items()}, "fixed", "--unsigned"),
        (LINKS, "optimal", "no meaning on a recording"),
        (LINKS, "fixed --every 10", "from 1 to 9"),
        (LINKS, "fixed --set step_m=3", "--every set the step"),
        (LINKS, "fixed --to from_m", "three different columns"),
    ],
)
def test_refusals(cli, tmp_path, links, words, said):
    assert said in cli("replay", save(tmp_path, links), *words.split(), "--tx-dbm", TX, code=2).err


def test_the_command_reports_and_draws(cli, tmp_path):
    words = "replay", save(tmp_path, LINKS), "spacing-2", "--tx-dbm", TX, "--every", 2
    report = cli(*words, "--json").json
    expected = np.mean([chain_cost(trail, [2, 4, 6, 8]) for trail in TRAILS])
    assert (report["trails"], report["steps"]) == (4, 8)
    assert report["agents"]["spacing-2"]["cost"] == pytest.approx(expected, rel=1e-4)
    out = cli(*words, "--one-way", "--plot", "chains.png").out
    assert "2 trail(s)" in out and "Agents assume" in out and "±" not in out
    assert Path("chains.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in cli(*words, "--plot", "chains.png", code=2).err


@pytest.mark.skipif(not CORRIDOR.exists(), reason="ASYOUGO_TRAILS names no folder with it")
def test_the_corridor(cli):
    """Mercator, FIT IoT-LAB Grenoble: K. Brun, C. Perez Garcia, T. Watteyne and D. Dujovne."""
    ratios = {"spacing-1": 1.302, "spacing-2": 2.114, "spacing-3": 2.690}
    learners = {"learning": 3.34, "bayes": 3.27, "ppo": 3.57}
    how = "--tx-dbm", 0, "--every", 4, "--set", "sensitivity_dbm=-88", "--json"
    forest = "--guess", "step_m=20", "--guess", "sensitivity_dbm=-97"
    report = cli("replay", CORRIDOR, *ratios, *learners, *how, *forest).json
    found = {name: each["cost"] / report["planned"] for name, each in report["agents"].items()}
    assert (report["trails"], report["steps"], report["step_m"]) == (8, 20, 2.4)
    assert report["planned"] == pytest.approx(2.2296, abs=1e-4)
    assert {name: found[name] for name in ratios} == pytest.approx(ratios, abs=1e-3)
    assert {name: found[name] for name in learners} == pytest.approx(learners, abs=0.01)


def test_each_agent_walks_with_the_modules_beside_it(recording, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    agents = {}
    for spacing in 1, 2:
        (folder := tmp_path / str(spacing)).mkdir()
        (folder / "late_spacing.py").write_text(f"STEPS = {spacing}")
        (folder / "agent.py").write_text(
            f"def act{spacing}(o):\n"
            "    from late_spacing import STEPS\n"
            "    return 5 * int(o[0] >= STEPS)"
        )
        agents[spacing] = f"{folder / 'agent.py'}:act{spacing}"
    walked = replay(recording, agents.values(), every=2).agents
    assert all(walked[name][0].positions[0] == spacing for spacing, name in agents.items())
