"""Where scout wins and loses. Usage: scout.py [regret] [rivals] [short] [budgets] [strange]"""

import sys

import numpy as np

from asyougo_experiments.cases import BUDGETS, two_humped_shadowing_db
from asyougo_experiments.evaluation import believe, evaluate
from asyougo_gym import Scenario
from asyougo_gym.ground import Simulated
from asyougo_gym.physics import streams

RANGES = Scenario.load("terrains").vary | {"decorrelation_m": (0, 100)}
GROUNDS = {
    "forest": Scenario(),
    "terrains": Scenario.load("terrains"),
    "shadowing of -10 or 10 dB": Scenario(shadowing_samples_db=[-10, 10]),
    "changing": Scenario.load("changing"),
    "correlated": Scenario.load("correlated"),
    "100 probe packets": Scenario(probe_packets=100),
}


def guess(world):
    fields = {"path_loss_exponent": 4.5, "shadowing_db": 7, "decorrelation_m": 0}
    return believe(world.without_variation(), reference_gain_db=1.7, **fields)


def regret():
    for name, world in GROUNDS.items():
        walks = (
            evaluate(a, world, belief=guess(world), paths=500)
            for a in ("scout", "bayes", "learning")
        )
        print(name, *(each.at("regret").text(",.1f") for each in walks), sep=" | ", flush=True)


def rivals():
    """On ground that is drawn, correlated and changing at once."""
    world = Scenario(vary=RANGES, change_every=100)
    names = "scout fixed learning learning-tuned bayes q-learning ppo a2c dqn spacing-1 spacing-2"
    for name in *names.split(), "random":
        walks = evaluate(name, world, belief=guess(world), paths=100)
        print(name, walks.at("regret").text(",.0f"), sep=" | ", flush=True)


def planned(name, world, paths, steps, ground=Simulated):
    """A walk with a node at the last location."""
    size = {"paths": paths, "steps": steps, "checkpoints": ()}
    return evaluate(name, world, belief=guess(world), ground=ground, planned=True, **size)


def short():
    for name in "scout", "bayes", "learning", "spacing-1", "spacing-2":
        walks = planned(name, Scenario(vary=RANGES), 6000, 20)
        print(name, walks.at("over_planned").text(".3f"), sep=" | ")


def budgets():
    for name in "forest", "correlated":
        world = Scenario.load(name).replace(**BUDGETS)
        walks = evaluate("scout", world, belief=guess(world), paths=500)
        power = walks.at("power_mw").mean / walks.optimum.power_mw - 1
        over = (each.text("+.1%") for each in walks.overshoot(world).values())
        print(name, *over, f"{power:+.1%}", sep=" | ", flush=True)


def bent(change_db):
    """A ground whose margins are moved by a function of key, position and length."""

    class Bent(Simulated):
        def margins_db(self, paths, keys, position, steps):
            ends = (position + np.arange(steps)[:, None])[..., None]
            moved = change_db(keys[:, None], ends, np.arange(1, self.scenario.max_hop + 1))
            return super().margins_db(paths, keys, position, steps) + moved[..., None].astype("f")

    return Bent


def spot(keys, position):
    """A uniform draw that belongs to a location."""
    return streams.uniform(streams.place(keys, position + 1000, 240))


def strange():
    """Ground that scout was not tuned on, by cost per step, since most of it has no optimum."""
    calm = Scenario(shadowing_db=4)
    cases = {
        "a step of 15 dB past 50 m": (Scenario(), bent(lambda k, p, r: -15.0 * (r > 2))),
        "a null of 20 dB at 40 m": (calm, bent(lambda k, p, r: -20.0 * (r == 2))),
        "a drift of ±10 dB over 300 steps": (Scenario(), bent(lambda k, p, r: 10 * np.sin(p / 48))),
        "hollows, which weaken all of a spot's links by 20 dB": (
            calm,
            bent(lambda k, p, r: -20.0 * (spot(k, p) < 0.1) - 20.0 * (spot(k, p - r) < 0.1)),
        ),
        "one link in 50 dead": (calm, bent(lambda k, p, r: -60.0 * (spot(k, 8 * p + r) < 0.02))),
        "two humps, correlated": (
            Scenario(shadowing_samples_db=two_humped_shadowing_db(), decorrelation_m=60),
            Simulated,
        ),
        "a change every 5 steps": (Scenario.load("changing").replace(change_every=5), Simulated),
        "a gain 25 dB above the guess": (Scenario(reference_gain_db=26.7, max_hop=12), Simulated),
        "5 probe packets": (Scenario(probe_packets=5), Simulated),
    }
    for name, (world, ground) in cases.items():
        agents = "scout", "bayes", "learning-tuned", "spacing-1", "spacing-2"
        each = (planned(agent, world, 60, 1000, ground).at("cost") for agent in agents)
        print(name, *(cost.text(".3f") for cost in each), sep=" | ", flush=True)


if __name__ == "__main__":
    sections = {part.__name__: part for part in (regret, rivals, short, budgets, strange)}
    for chosen in sys.argv[1:] or sections:
        sections[chosen]()
