"""The sections of speed.py that time the solver, agents and commands."""

import cProfile
import csv
import itertools
import pstats
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from timing import ROUNDS, apart, rate, ratio, stepper

from asyougo_agents import Scout
from asyougo_gym import Scenario
from asyougo_gym.solver import solve


def solver():
    steps = 1 / ratio(lambda: solve(Scenario()).cost > 0, stepper("CartPole-v1"))
    print(f"solve: the time of {steps:.0f} CartPole-v1 steps")
    budgets, seconds = {"outage_budget": 0.0044, "relay_budget": 0.4375}, []
    for fields in {}, budgets:
        start = time.process_time()
        solve(Scenario(**fields), env="AsYouGoExploreForward-v0")
        seconds.append(time.process_time() - start)
    print(
        f"explore-forward's budgets: {seconds[1]:.1f} s, {seconds[1] / seconds[0]:.0f} x its solve"
    )


WALK = """
import sys, time
from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.cases import BUDGETS
from asyougo_gym import Scenario
name, steps = sys.argv[1], int(sys.argv[2])
world = Scenario(**BUDGETS) if name == "bayes-budget" else Scenario()
start = time.process_time()
evaluate(name, world, belief=dict(world) | {"path_loss_exponent": 4}, paths=2000, steps=steps)
print(2000 * steps / (time.process_time() - start))
"""


def agents():
    peer = stepper("CartPole-v1")
    runs = ("learning", 2000), ("learning", 20_000), ("bayes", 2000), ("bayes-budget", 2000)
    for name, steps in runs:
        rates = [rate(peer) for _ in range(ROUNDS)]
        ours, megabytes = apart(WALK, name, str(steps))
        rates += [rate(peer) for _ in range(ROUNDS)]
        times = ours / statistics.median(rates)
        print(f"{name}, 2,000 x {steps:,} steps: {times:.1f} x CartPole-v1, {megabytes:.0f} MB")


def scout():
    peer = stepper("CartPole-v1")
    worlds = {name: Scenario.load(name) for name in ("forest", "correlated", "changing")}
    worlds["100 probe packets"] = Scenario(probe_packets=100)
    worlds["budgets"] = Scenario(outage_budget=0.0044, relay_budget=0.4375)
    for name, world in worlds.items():
        envs, agent = gym.make_vec("AsYouGo-v0", 500, scenario=world), Scout(world)
        state = list(envs.reset(seed=0))
        agent.reset(500)

        def run(envs=envs, agent=agent, state=state):
            for _ in range(50):
                state[0], *_, state[1] = envs.step(agent.act(*state))
            return 50 * 500

        print(f"scout on 500 paths, {name}: {ratio(run, peer, 9):.2f} x CartPole-v1")


def walk():
    from asyougo_experiments.field.walk import Walk

    def milliseconds(action, *arguments):
        start = time.perf_counter()  # with the wait for the disk
        action(*arguments)
        return 1000 * (time.perf_counter() - start)

    with tempfile.TemporaryDirectory() as folder:
        with Walk(path := Path(folder, "trail.jsonl")) as trail:
            readings = np.random.default_rng(0).normal(-68, 7, 2000)
            times = [milliseconds(trail.measure, dbm) for dbm in readings]
        early, late = np.median(times[10:60]), np.median(times[-50:])
        resuming = milliseconds(lambda: Walk(path).close()) / 1000
    print(f"walk: {early:.1f} ms at step 20, {late:.1f} at 2,000, {resuming:.1f} s to resume")


FIT = """
import sys, time
from asyougo_experiments.field.survey import fit_survey
start = time.process_time()
fit_survey(sys.argv[1], 14, origin=(51, 3) if "lat" in sys.argv[2] else None)
print(time.process_time() - start)
"""


def survey():
    random = np.random.default_rng(0)
    metres = random.uniform(5, 500, 1_000_000)
    dbm = -40 - 25 * np.log10(metres) + random.normal(0, 6, len(metres))
    files = {
        "distance,rssi": ("%.4f,%.1f", [metres, dbm], float),
        "Entfernung;Pegel": ("%.4f m;%.1f dBm", [metres, dbm], lambda c: float(c.split()[0])),
        "lat,lon,rssi": ("%.7f,%.7f,%.1f", [51 + metres / 1e5, 3 + metres / 1e6, dbm], float),
    }
    for header, (form, columns, convert) in files.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "survey.csv")
            np.savetxt(path, np.transpose(columns), form, header=header, comments="")
            seconds, megabytes = apart(FIT, path, header)
            start = time.process_time()
            with path.open(newline="") as file:
                rows = csv.reader(file, delimiter=";" if ";" in header else ",")
                for row in itertools.islice(rows, 1, None):
                    list(map(convert, row))
            peer = time.process_time() - start
        print(
            f"fit, a million rows of {form}: {seconds / peer:.1f} x csv's time, {megabytes:.0f} MB"
        )


PLAN = """
import sys, time
start = time.process_time()
from asyougo_experiments.field.plan import plan_route
plan_route(*sys.argv[1:])
print(time.process_time() - start)
"""


def straight_route(folder, km, relief=1):
    """Writes a route over the built-in hills, with their heights multiplied, and its map."""
    from asyougo_gym.ground.relief import jacksboro_m

    hills_m = np.pad(jacksboro_m()[:, :344], ((0, 400), (0, 400)), mode="reflect")
    header = "ncols 744\nnrows 744\nxllcorner 0\nyllcorner 0\ncellsize 0.000833333"
    end = 0.05 + km / 111 / 2**0.5  # degrees, north-east from near the equator
    points = f'<rtept lat="0.05" lon="0.05"/><rtept lat="{end}" lon="{end}"/>'
    route, land = Path(folder, "route.gpx"), Path(folder, "land.asc")
    route.write_text(f"<gpx><rte>{points}</rte></gpx>")
    np.savetxt(land, relief * hills_m, "%d", header=header, comments="")
    return route, land


def planning():
    peer = stepper("CartPole-v1")
    for (name, relief), km in itertools.product([("hills", 1), ("flat", 0)], [6, 60]):
        with tempfile.TemporaryDirectory() as folder:
            seconds, megabytes = apart(PLAN, *straight_route(folder, km, relief))
        steps = seconds * statistics.median(rate(peer) for _ in range(ROUNDS))
        print(
            f"plan, {km} km, {name}: {seconds:.1f} s, the time of {steps:,.0f} CartPole-v1 steps, "
            f"{megabytes:.0f} MB"
        )


def training():
    from asyougo_agents.sb3 import make_model

    model = make_model("ppo")
    with cProfile.Profile() as profile:
        model.learn(100_000)
    stats = pstats.Stats(profile)
    inside = max(row[3] for (_, _, name), row in stats.stats.items() if name == "step_wait")
    print(f"environment and its wrappers: {inside / stats.total_tt:.1%} of PPO's training")


def startup():
    def command(*words):
        return lambda: subprocess.run(words, check=True, capture_output=True).returncode + 1

    ours = command(Path(sys.executable).with_name("asyougo"), "--help")
    peer = command(sys.executable, "-c", "import gymnasium")
    times = ratio(peer, ours, 7, time.perf_counter)
    print(f"asyougo --help: {times:.2f} x the time of importing gymnasium")


SECTIONS = solver, agents, scout, walk, survey, planning, training, startup
