"""Agents that may step back. Usage: step_back.py [FOLDER of the four corridors]"""

import sys
from pathlib import Path

from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.field.replay import read_recording, replay
from asyougo_gym import Scenario
from asyougo_gym.problems import STEP_BACK

AGENTS = "retrace", "scout", "breadcrumb-35"
DRAWN = Scenario(vary=Scenario.load("terrains").vary | {"decorrelation_m": (0, 100)})


def row(title, figures, style):
    cells = (f"{figure:{style}} ({2 * returns:.0%})" for figure, returns in figures)
    print("", title, *cells, "", sep=" | ", flush=True)


def walked(figure, world, **how):
    for name in AGENTS:
        walks = evaluate(name, world, env=STEP_BACK, checkpoints=(), **how)
        yield walks.at(figure).mean, walks.at("returns").mean


def replayed(file):
    guess = {"step_m": 20, "sensitivity_dbm": -97}
    radio, links = {"sensitivity_dbm": -88}, read_recording(file, 0)
    found = replay(links, AGENTS, radio, every=4, guess=guess, step_back=True)
    for chains in found.agents.values():
        over = sum(chain.cost for chain in chains) / sum(chain.cost for chain in found.planned)
        yield over, sum(chain.returns / chain.positions[-1] for chain in chains) / len(chains)


if __name__ == "__main__":
    print("", "Trails", *AGENTS, "", sep=" | ")
    for name in ("corridor", "north", "west", "middle") if sys.argv[1:] else ():
        row(f"{name}.csv", replayed(Path(sys.argv[1], f"{name}.csv")), ".2f")
    short = {"belief": "forest", "paths": 12_000, "steps": 20, "planned": True}
    row(
        "20 steps of a randomised, correlated channel",
        walked("over_planned", DRAWN, **short),
        ".3f",
    )
    long = {"belief": {"path_loss_exponent": 4.5, "shadowing_db": 7}, "paths": 100}
    for name in "forest", "correlated", "terrains":
        row(f"Regret on {name}", walked("regret", name, **long), ",.1f")
