"""Trains the shipped `model-based-map`, and prints its results in docs/map.md.

Usage: model_based.py [--train] [SCENARIO ...]. `--train` first replaces the shipped weights.
"""

import sys
import time

import gymnasium as gym

from asyougo_agents.maps import model_based
from asyougo_agents.weights_file import WEIGHTS
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import Scenario

MAP = "AsYouGoMap-v0"
STEPS, SEED = 131_072, 0
EPISODES = {"map-line": 1000, "map-grid": 1000, "map-large": 200}  # on the east, as it is
FEWER = 0.3  # the share of those episodes that is run with a change
GAIN_DB = Scenario.load("map-line").reference_gain_db
CHANGES = {
    "gain 5 dB under": {"reference_gain_db": GAIN_DB - 5},
    "gain 5 dB over": {"reference_gain_db": GAIN_DB + 5},
    "relief 0.3": {"relief": 0.3},
    "relief 2": {"relief": 2},
}


def train(scenario):
    def make_env(num_envs=None):
        if num_envs is None:
            return gym.make(MAP, scenario=scenario, land="west")
        return gym.make_vec(MAP, num_envs, scenario=scenario, land="west")

    started = time.process_time()
    agent = model_based.learn(make_env, STEPS, SEED)
    seconds = round(time.process_time() - started)
    command = f"python benchmarks/model_based.py --train {scenario}"
    content = model_based.to_bytes(agent, command=command, seed=SEED, seconds=seconds)
    (WEIGHTS / model_based.file_name(scenario)).write_bytes(content)


def score(agent, scenario, paths, **fields):
    return evaluate(agent, {"scenario": scenario, "land": "east", **fields}, env=MAP, paths=paths)


def row(scenario):
    """Cost over the optimum on the east, and with changes that training never saw."""
    agent, paths = model_based.shipped(scenario), EPISODES[scenario]
    east = score(agent, scenario, paths)
    cells = [east.at("over_optimum").text(".3f"), f"{east.at('broken').mean:.1%}"]
    for fields in CHANGES.values():
        changed = score(agent, scenario, int(paths * FEWER), **fields)
        cells.append(changed.at("over_optimum").text(".3f"))
    print("", scenario, agent.about["seconds"], *cells, "", sep=" | ", flush=True)


if __name__ == "__main__":
    scenarios = [word for word in sys.argv[1:] if word != "--train"] or model_based.SHIPPED_FOR
    print("", "scenario", "seconds to train", "east", "broken", *CHANGES, "", sep=" | ")
    for each in scenarios:
        if "--train" in sys.argv:
            train(each)
        row(each)
