"""The table of docs/own-site.md: simulated walkers who follow `Walk`'s advice over hills."""

import math
import statistics
import tempfile
import warnings
from pathlib import Path

import gymnasium as gym

from asyougo_experiments.field.walk import Walk
from asyougo_gym import Scenario
from asyougo_gym.routes import BROKEN

SITE = Scenario.load("hills").replace(powers_dbm=[22], sensitivity_dbm=-131)
TRAILS, STEPS = 100, 40


def link_outages(seed):
    """At each position from 1, the outage at full power of the link back over 1, 2, ... steps."""
    env = gym.make("AsYouGo-v0", scenario=SITE)
    _, info = env.reset(seed=seed)
    outages = []
    for _ in range(STEPS):  # with a relay at every step, every link back is measured
        outages.append(info["link_outages"][:, -1].tolist())
        *_, info = env.step(1)
    return outages


def signal_dbm(outage):
    """The mean signal that gives this outage, or None if nothing is heard."""
    if outage >= 1:
        return None
    return SITE.sensitivity_dbm - 10 * math.log10(-math.log1p(-max(outage, 1e-12)))


def finished_walk(outages, step_back, returns_at_stop):
    with (
        tempfile.TemporaryDirectory() as folder,
        Walk(Path(folder, "walk.jsonl"), SITE, step_back=step_back) as walk,
    ):
        while walk.next_position <= STEPS:
            length = walk.next_position - walk.nodes_in_reach[0]
            outage = outages[walk.next_position - 1][length - 1]
            answer = walk.measure(signal_dbm(outage), sure=True)
            if returns_at_stop and answer.get("dead") and "better_position" in answer:
                while walk.position > answer["better_position"]:
                    walk.undo()
                walk.place()
        return walk.end()


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The default prices")  # each walk says that it scales them
    trails = [link_outages(seed) for seed in range(TRAILS)]
    for walker, step_back, returns_at_stop in [
        ("Uses --step-back", True, False),
        ("Goes back at STOP", False, True),
        ("Never goes back", False, False),
    ]:
        ends = [finished_walk(trail, step_back, returns_at_stop) for trail in trails]
        broken = sum(max(node["outage"] for node in end["nodes"]) >= BROKEN for end in ends)
        nodes = statistics.mean(len(end["nodes"]) for end in ends)
        delivery = statistics.mean(end["delivery"] for end in ends)
        print(f"{walker}: {broken} of {TRAILS} broken, {nodes:.1f} nodes, delivery {delivery:.0%}")
