"""The results in docs/map.md, and on other land, from the trained agents in a folder.

Usage: map_agents.py FOLDER. The folder has a file for each training seed, such as
`ppo-map-grid-0.safetensors` or `student-map-line-2.safetensors`.
"""

import statistics
import sys
from pathlib import Path

from asyougo_experiments.evaluation import evaluate
from asyougo_gym import Scenario

MAP = "AsYouGoMap-v0"
SIMPLE = "map-only", "farthest-10", "even"
TRAINED = "student", "ppo"
EPISODES = {"map-line": 1000, "map-grid": 1000, "map-large": 200}  # on the east, at a relief of 1
ELSEWHERE = {"west": ("west", 1), "east, relief 0.3": ("east", 0.3), "east, relief 2": ("east", 2)}
FEWER = 0.3  # the share of those episodes that is run elsewhere


def score(agent, scenario, paths, land="east", relief=1):
    site = Scenario.load(scenario).replace(land=land, relief=relief)
    return evaluate(agent, site, env=MAP, paths=paths)


def row(scenario, name, seeds):
    """Each seed's cost over the optimum on the east, and the medians of all else."""
    paths = EPISODES[scenario]
    east = [score(agent, scenario, paths) for agent in seeds]
    cells = [", ".join(result.at("over_optimum").text(".2f") for result in east)]
    cells.append(f"{statistics.median(result.at('broken').mean for result in east):.1%}")
    for land in ELSEWHERE.values():
        results = [score(agent, scenario, int(paths * FEWER), *land) for agent in seeds]
        cells.append(f"{statistics.median(r.at('over_optimum').mean for r in results):.2f}")
    print("", scenario, name, *cells, "", sep=" | ", flush=True)


def table(folder, scenario):
    for name in TRAINED:
        if seeds := sorted(folder.glob(f"{name}-{scenario}-*")):
            row(scenario, name, seeds)
    for name in SIMPLE:
        row(scenario, name, [name])


if __name__ == "__main__":
    trained = Path(sys.argv[1])
    print("", "scenario", "agent", "east, by seed", "broken", *ELSEWHERE, "", sep=" | ")
    for each in EPISODES:
        table(trained, each)
