"""Trains and scores the table of docs/training.md, and saves every model."""

import argparse
import shlex
import statistics
import time
from pathlib import Path

from asyougo_agents.sb3 import network
from asyougo_experiments import files
from asyougo_experiments.cases import BUDGETS
from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.training import train
from asyougo_gym import Scenario
from asyougo_gym.problems import AS_YOU_GO, STEP_BACK

# Wider than `terrains`, whose worst corner is too rare to learn, and costly to get wrong. Changes
# are rare, or it would suspect one at every weak link.
WIDER = {"change_every": 8000, "vary": {"path_loss_exponent": [3.5, 5.8], "shadowing_db": [4, 11]}}
# name: algorithm, scenario, fields set on it, steps, memory
RUNS = {
    "ppo-terrains": ("ppo", "changing", WIDER, 48_000_000, None),
    "ppo-lagrangian": ("ppo-lagrangian", "forest", BUDGETS, 2_500_000, None),
    "ppo-correlated": ("ppo", "correlated", {}, 1_000_000, None),
    "recurrent-ppo": ("recurrent-ppo", "terrains", {}, 5_000_000, None),
    "ppo-no-memory": ("ppo", "terrains", {}, 5_000_000, False),
    "ppo-hills": ("ppo", "hills", {}, 5_000_000, None),
    "ppo-step-back": ("ppo", "forest", {}, 1_000_000, None),
    "ppo-hills-step-back": ("ppo", "hills", {}, 5_000_000, None),
}
PEERS = "learning", "spacing-1"
SHIPPED = "ppo-terrains", "ppo-lagrangian", "ppo-step-back", "ppo-hills", "ppo-hills-step-back"


def regrets(agent, grounds=("terrains", "changing")):
    """At step 2,000 on 500 paths, from a guess of exponent 4.5 and 7 dB."""
    guess = Scenario.load("terrains").without_variation()
    walks = {name: evaluate(agent, name, belief=guess, paths=500) for name in grounds}
    return {f"regret on {name}": each.at("regret").mean for name, each in walks.items()}


def env_of(name):
    return STEP_BACK if name.endswith("step-back") else AS_YOU_GO


def chains(agent, env):
    """On 5,000 trails of 40 steps over the hills."""
    walks = evaluate(agent, "hills", env=env, paths=5000, steps=40, seed=1)
    found = {
        "over planned": walks.at("over_planned").mean,
        "% broken": 100 * walks.at("broken").mean,
    }
    return found | ({"% extra walking": 200 * walks.at("returns").mean} if env == STEP_BACK else {})


def figures(name, run, world):
    """The figures of one run, the one that picks the median seed first."""
    last, best = run.scores[-1], run.optimum
    if world.hills:
        return chains(run.model, env_of(name))
    if world.vary:
        return regrets(run.model) if name == "ppo-terrains" else regrets(run.model, ["terrains"])
    if not world.has_budget:
        gap = {"% above the optimal cost": 100 * (last["cost"] / best.cost - 1)}
        return gap | ({"% extra walking": 200 * last["returns"]} if "returns" in last else {})
    return {
        "% above the optimal power": 100 * (last["power_mw"] / best.power_mw - 1),
        "% above the outage budget": 100 * (last["outage"] / world.outage_budget - 1),
        "% above the relay budget": 100 * (1 / last["hop"] / world.relay_budget - 1),
        "learned outage price": last["learned_outage_price"],
        "learned relay price": last["learned_relay_price"],
    }


def toml(value):
    return str(value).replace("'", "").replace(":", " =")


def one_seed(name, seed, folder, force):
    algorithm, scenario, fields, steps, memory = RUNS[name]
    world, out = Scenario.load(scenario).replace(**fields), folder / f"{name}-{seed}.zip"
    start = time.process_time()
    how = {"env": env_of(name), "steps": steps, "seed": seed, "memory": memory}
    run = train(algorithm, world, out=out, overwrite=force, **how)
    if run.interrupted:
        raise KeyboardInterrupt
    seconds = time.process_time() - start
    if name in SHIPPED:
        sets = "".join(f" --set {shlex.quote(f'{key}={toml(fields[key])}')}" for key in fields)
        sets += f" --env {STEP_BACK}" * (env_of(name) == STEP_BACK)
        command = (
            f"asyougo train {algorithm} --scenario {scenario}{sets} --steps {steps} "
            f"--seed {seed} --out {name}.zip"
        )
        about = {"steps": run.model.num_timesteps, "cost": run.scores[-1]["cost"]}
        weights = network.export(run.model, **about, command=command, levels=len(world.powers_dbm))
        files.write(out.with_suffix(".safetensors"), weights)
    return figures(name, run, world) | {"processor seconds": seconds}


def show(name, rows):
    for figure in rows[0]:
        values = [row[figure] for row in rows]
        cells = (f"{value:,.3f}" for value in (statistics.median(values), *values))
        print("", name, figure, *cells, "", sep=" | ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=[*PEERS, *RUNS])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--out", type=Path, default=Path("results/deep-rl"))
    parser.add_argument("--force", action="store_true", help="replace models in --out")
    given = parser.parse_args()
    print("", "agent", "figure", "median", *(f"seed {n}" for n in given.seeds), "", sep=" | ")
    for name in given.rows or [*PEERS, *RUNS]:
        if name in PEERS:
            show(name, [regrets(name) if name == "learning" else chains(name, AS_YOU_GO)])
        else:
            show(name, [one_seed(name, seed, given.out, given.force) for seed in given.seeds])
