"""A scenario means the same by every door: every function, option and file that takes one."""

import importlib.util
import json
import pickle
import tempfile
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from hypothesis import given, settings, strategies as st

from asyougo_agents import make_agent
from asyougo_experiments.cli import options
from asyougo_experiments.evaluation import believe, evaluate, evaluate_all
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError, Scenario
from asyougo_gym.problems import PROBLEMS
from asyougo_gym.solver import solve

MAP = "AsYouGoMap-v0"
# Typed in from the manual, and not read from the code.
FOREST = {"path_loss_exponent": 4.7, "reference_gain_db": 1.7, "sensitivity_dbm": -97}
FOREST |= {"shadowing_db": 7.7, "step_m": 20, "relay_price": 2, "mast_m": 2}
LINE = {"path_loss_exponent": 2.7, "reference_gain_db": -31.2, "sensitivity_dbm": -137}
LINE |= {"shadowing_db": 6, "step_m": 150, "relay_price": 2, "mast_m": 2}
GRID = {"map_rows": 1, "map_columns": 41, "relay_stock": 5, "land": "west", "relief": 1}
# A field takes the forest's value, the map's, or neither.
changes = st.fixed_dictionaries(
    {},
    optional={name: st.sampled_from([FOREST[name], LINE[name], LINE[name] + 1]) for name in LINE},
)
every_id = pytest.mark.parametrize("env_id", [*PROBLEMS, MAP])


def toml(fields):
    return ", ".join(f"{name} = {json.dumps(value)}" for name, value in fields.items())


def told(scenario, env_id, run=evaluate, **more):
    """The scenario that an evaluation builds a user's agent with."""
    seen = []

    class Listener:
        def __init__(self, scenario):
            seen.append(scenario)

        def reset(self, num_paths): ...

        def act(self, observations, info):
            return info["action_mask"].argmax(axis=1)

    length = {} if env_id == MAP else {"steps": 1}
    agent = Listener if run is evaluate else [Listener]
    run(agent, scenario, env=env_id, paths=1, check_prices=False, **length, **more)
    return seen[0]


def in_suite(folder, env_id, case):
    file = Path(folder, "suite.toml")
    file.write_text(
        f'sizes.full = {{ paths = 10, steps = 1 }}\n[tracks.t]\nrank_by = "cost"\n'
        f'env = "{env_id}"\ncases.c = {{ {case} }}'
    )
    return suites.protocol(file).tracks["t"].cases["c"].world


def by_every_door(scenario, env_id):
    found = {}
    for make in gym.make, gym.make_vec:
        env = make(env_id, scenario=scenario)
        found[make.__name__] = env.unwrapped.scenario
        again = make(EnvSpec.from_json(env.spec.to_json()))
        found[make.__name__, "spec"] = again.unwrapped.scenario
        found[make.__name__, "pickle"] = pickle.loads(pickle.dumps(env)).unwrapped.scenario
        other = make(env_id, relay_price=9)
        other.reset(options={"scenario": scenario})
        found[make.__name__, "reset"] = other.unwrapped.scenario
    found["make_agent"] = make_agent("random", scenario, env=env_id).scenario
    found["belief"] = make_agent("random", belief=scenario, env=env_id).scenario
    if importlib.util.find_spec("torch"):
        from asyougo_agents.sb3 import AsYouGoVecEnv

        found["SB3"] = AsYouGoVecEnv(1, env=env_id, scenario=scenario).envs.scenario
    return found


@every_id
@settings(max_examples=8)
@given(fields=changes)
def test_a_dict_is_keywords(env_id, fields):
    meant = Scenario(**(LINE | GRID if env_id == MAP else FOREST) | fields)
    with warnings.catch_warnings(action="error"), tempfile.TemporaryDirectory() as folder:
        found = by_every_door(fields, env_id)
        found["keywords"] = gym.make(env_id, **fields).unwrapped.scenario
        found["vector's keywords"] = gym.make_vec(env_id, **fields).unwrapped.scenario
        assignments = [f"{name}={value}" for name, value in fields.items()]
        found["--set"] = options.world("forest", assignments, env_id)
        found["suite's world"] = in_suite(folder, env_id, f"world = {{ {toml(fields)} }}")
        found["suite's set"] = in_suite(folder, env_id, f"set = {{ {toml(fields)} }}")
    assert found == dict.fromkeys(found, meant)


@every_id
@settings(max_examples=8)
@given(fields=changes.filter(bool))
@pytest.mark.filterwarnings("ignore:This scenario gives none")
def test_a_file_or_a_scenario_starts_from_the_forest_and_keeps_what_it_spells_out(env_id, fields):
    meant = Scenario(**FOREST | (GRID if env_id == MAP else {}) | fields)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "site.toml")
        file.write_text(toml(fields).replace(", ", "\n"))
        for scenario in file, str(file), Scenario(**fields), {"scenario": file}:
            found = by_every_door(scenario, env_id)
            assert found == dict.fromkeys(found, meant)
        assert options.world(str(file), None, env_id) == meant
        assert in_suite(folder, env_id, 'world = "site.toml"') == meant


@every_id
@pytest.mark.parametrize("run", [evaluate, evaluate_all])
def test_evaluation_is_a_door_too(env_id, run):
    fields = {"relay_price": 3, "shadowing_db": 7.7}
    meant = Scenario(**(LINE | GRID if env_id == MAP else FOREST) | fields)
    assert told(fields, env_id, run) == told("forest", env_id, run, belief=fields) == meant


def test_the_solver_and_the_jax_form_are_doors_too():
    keywords = {"scenario": "map-grid", "map_rows": 2, "map_columns": 3, "sensitivity_dbm": -97}
    meant = Scenario(**LINE | GRID | {"step_m": 300, "relay_stock": 3})
    meant = meant.replace(map_rows=2, map_columns=3, sensitivity_dbm=-97)
    assert set(by_every_door(keywords | GRID, MAP).values()) == {meant.replace(**GRID)}
    assert solve(keywords, env=MAP).cost == solve(meant, env=MAP).cost
    pytest.importorskip("jax")
    from asyougo_gym import functional

    assert functional.make(keywords, env=MAP)[0].problem.scenario == meant


@pytest.mark.filterwarnings("error")
def test_what_spells_out_nothing_is_the_ids_default():
    forest = Scenario.load("forest")
    for scenario in "forest", {}, Scenario(), forest.without_budgets(), believe(forest):
        assert set(by_every_door(scenario, MAP).values()) == {Scenario(**LINE | GRID)}


def test_a_file_without_a_radio_gets_one_warning_on_the_map(cli):
    Path("site.toml").write_text("relay_stock = 2\nmap_columns = 4")
    with pytest.warns(UserWarning, match="forest's radio") as caught:
        evaluate_all(["even", "optimal"], "site.toml", env=MAP, paths=2)
    assert len(caught) == 1
    words = "evaluate", "even", "--env", MAP, "--scenario", "site.toml", "--paths", 2
    assert cli(*words).err.count("forest's radio") == 1
    assert not cli(*words, "--set", "sensitivity_dbm=-97").err
    with warnings.catch_warnings(action="error"):
        gym.make_vec(MAP, 2, scenario=Scenario(relay_stock=2), sensitivity_dbm=-97)
        gym.make("AsYouGo-v0", scenario=Scenario(relay_price=3))


def test_scenario_is_no_field():
    with pytest.raises(InputError, match="Unknown scenario field 'scenario'"):
        options.world("forest", ['scenario="hills"'])


def test_a_recovered_data_set_replays_its_rewards(cli):
    import minari

    settings = "--set", "step_m=20", "--set", "sensitivity_dbm=-97", "--set", "map_columns=6"
    cli("collect", "even", "--env", MAP, *settings, "--seed", 1, "--paths", 1, "--out", "set-v0")
    data = minari.MinariDataset("set-v0/data")
    env = data.recover_environment()
    env.reset(seed=2**32)
    assert np.allclose([env.step(action)[1] for action in data[0].actions], data[0].rewards, 1e-4)


@pytest.mark.parametrize("key", ["set", "guess"])
def test_a_case_that_drops_its_tracks_fields_names_them(tmp_path, key):
    text = f'sizes.full.paths = 10\n[tracks.t]\nrank_by = "over_optimum"\nenv = "{MAP}"\n'
    text += f'{key} = {{ land = "east", mast_m = 3, relief = 1 }}\ncases.plain = {{}}\n'
    file = tmp_path / "suite.toml"
    file.write_text(text + f"cases.steep.{key}.relief = 2")
    with pytest.warns(UserWarning, match=rf"cases\.steep\.{key} .* drops land, mast_m\.") as caught:
        cases = suites.protocol(file).tracks["t"].cases
    assert len(caught) == 1 and cases["steep"].world.land == "west"
    file.write_text(text + f'cases.steep.{key} = {{ land = "east", mast_m = 3, relief = 2 }}')
    with warnings.catch_warnings(action="error"):
        for name in file, *suites.PROTOCOLS:
            suites.protocol(name)
