"""Speed as ratios to CartPole-v1, measured side by side. Usage: speed.py [section ...]"""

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

from asyougo_agents import OptAsYouGoLearning, Scout
from asyougo_gym import Scenario, streams
from asyougo_gym.problems import PROBLEMS
from asyougo_gym.solver import solve
from asyougo_gym.wrappers import RecordRegret

ROUNDS = 15


def stepper(env_id, wrapper=lambda env: env, **fields):
    """A function that takes 5,000 random steps and returns their number."""
    env = wrapper(gym.make(env_id, **fields))
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(env.action_space.n, size=5000).tolist()

    def run():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return run


def vector_stepper(env_id, paths, **fields):
    envs = gym.make_vec(env_id, num_envs=paths, **fields)
    envs.reset(seed=0)
    shape = (min(400, 400_000 // paths), paths)
    actions = np.random.default_rng(0).integers(envs.single_action_space.n, size=shape)

    def run():
        for row in actions:
            envs.step(row)
        return actions.size

    return run


def rate(run, clock=time.process_time):
    """Processor time leaves out other programs' turns, but also child processes."""
    start = clock()
    return run() / (clock() - start)


def ratio(ours, peer, rounds=ROUNDS, clock=time.process_time):
    """The median of alternating rounds, so that a busy spell slows both."""
    return statistics.median(rate(ours, clock) / rate(peer, clock) for _ in range(rounds))


def single():
    for env_id in PROBLEMS:
        print(f"{env_id}: {ratio(stepper(env_id), stepper('CartPole-v1')):.2f} x CartPole-v1")


def vector():
    for paths in (1, 16, 64, 256, 1024, 4096, 16_384):
        ours, peer = vector_stepper("AsYouGo-v0", paths), vector_stepper("CartPole-v1", paths)
        print(f"{paths} paths: {ratio(ours, peer):.2f} x CartPole's native vector environment")


def wrapped():
    """What users put around the single environment."""
    peer = stepper("CartPole-v1")
    print(
        f"under RecordRegret: {ratio(stepper('AsYouGo-v0', RecordRegret), peer):.2f} x CartPole-v1"
    )
    env, agent = gym.make("AsYouGo-v0"), OptAsYouGoLearning(Scenario(path_loss_exponent=5))

    def readme():
        observation, info = env.reset(seed=0)
        for _ in range(2000):
            observation, _, _, _, info = env.step(agent.act(observation, info))
        return 2000

    print(f"the README's loop: {ratio(readme, peer):.2f} x CartPole-v1")


def variants():
    """The vector environment's other forms, against CartPole's on as many paths."""
    rows = [("AsYouGo-v0", paths, {"full_info": False}) for paths in (1024, 16_384)]
    rows += [(env_id, 1024, {}) for env_id in PROBLEMS]
    for env_id, paths, fields in [*rows, ("AsYouGo-v0", 1024, {"probe_packets": 100})]:
        ours, peer = vector_stepper(env_id, paths, **fields), vector_stepper("CartPole-v1", paths)
        print(f"{env_id}, {paths} paths, {fields}: {ratio(ours, peer, 7):.2f} x CartPole")


def scaling():
    for name, fields in {
        "max_hop 50": {"max_hop": 50},
        "50 power levels": {"powers_dbm": np.linspace(-18, 5, 50)},
        "probe_packets 100": {"probe_packets": 100},
    }.items():
        one = ratio(stepper("AsYouGo-v0"), stepper("AsYouGo-v0", **fields), 5)
        many = ratio(
            vector_stepper("AsYouGo-v0", 1024), vector_stepper("AsYouGo-v0", 1024, **fields), 5
        )
        print(f"{name}: {one:.1f} x the default's time single, {many:.1f} x at 1,024 paths")


def draws():
    """The speed of a vector environment that did nothing but draw five normals a step."""
    addresses = np.arange(12 * 3 * 1024, dtype=np.uint64).reshape(12, 3, 1, 1024)
    generator, peer = np.random.default_rng(0), vector_stepper("CartPole-v1", 1024)
    for name, draw in {
        "our hash": lambda: streams.normal(addresses, np.array([[1], [0]])),
        "numpy's generator": lambda: generator.standard_normal((12, 5, 1024), np.float32),
    }.items():
        alone = ratio(lambda draw=draw: sum(len(draw()) * 1024 for _ in range(30)), peer)
        print(f"shadowing draws alone, {name}: {alone:.1f} x CartPole at 1,024 paths")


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
import resource, sys, time
from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.cases import BUDGETS
from asyougo_gym import Scenario
name, steps = sys.argv[1], int(sys.argv[2])
world = Scenario(**BUDGETS) if name == "bayes-budget" else Scenario()
start = time.process_time()
evaluate(name, world, belief=world.replace(path_loss_exponent=4), paths=2000, steps=steps)
print(2000 * steps / (time.process_time() - start), resource.getrusage(0).ru_maxrss / 1024)
"""


def agents():
    peer = stepper("CartPole-v1")
    runs = ("learning", 2000), ("learning", 20_000), ("bayes", 2000), ("bayes-budget", 2000)
    for name, steps in runs:
        rates = [rate(peer) for _ in range(ROUNDS)]
        output = subprocess.check_output([sys.executable, "-c", WALK, name, str(steps)])
        rates += [rate(peer) for _ in range(ROUNDS)]
        ours, megabytes = map(float, output.split())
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


GROUND = """
import resource, sys, time
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import Scenario
start = time.process_time()
evaluate("learning", Scenario.load(sys.argv[1]), paths=1000, steps=2000)
print(time.process_time() - start, resource.getrusage(0).ru_maxrss / 1024)
"""


def ground():
    """Each built-in ground against the plain forest."""
    for name, fields in itertools.product(
        ("correlated", "terrains", "changing"), ({}, {"max_episode_steps": 200})
    ):
        sides = name, "forest"
        one = ratio(*(stepper("AsYouGo-v0", scenario=side, **fields) for side in sides))
        many = ratio(
            *(vector_stepper("AsYouGo-v0", 1024, scenario=side, **fields) for side in sides)
        )
        episodes = "200-step" if fields else "default"
        print(f"{name}, {episodes} episodes: {one:.2f} x the forest single, {many:.2f} at 1,024")
    (seconds, megabytes), (peer, _) = (
        map(float, subprocess.check_output([sys.executable, "-c", GROUND, name]).split())
        for name in ("changing", "forest")
    )
    print(f"evaluate on changing: {seconds / peer:.1f} x the forest's time, {megabytes:.0f} MB")
    times = ratio(
        lambda: solve(Scenario()).cost > 0, lambda: solve(Scenario.load("correlated")).cost > 0
    )
    print(f"solve on correlated: {times:.1f} x the forest's time")


FIT = """
import resource, sys, time
from asyougo_experiments.field.survey import fit_survey
start = time.process_time()
fit_survey(sys.argv[1], 14, origin=(51, 3) if "lat" in sys.argv[2] else None)
print(time.process_time() - start, resource.getrusage(0).ru_maxrss / 1024)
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
            output = subprocess.check_output([sys.executable, "-c", FIT, path, header])
            start = time.process_time()
            with path.open(newline="") as file:
                rows = csv.reader(file, delimiter=";" if ";" in header else ",")
                for row in itertools.islice(rows, 1, None):
                    list(map(convert, row))
            peer = time.process_time() - start
        seconds, megabytes = map(float, output.split())
        print(
            f"fit, a million rows of {form}: {seconds / peer:.1f} x csv's time, {megabytes:.0f} MB"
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


if __name__ == "__main__":
    parts = (
        single,
        wrapped,
        vector,
        variants,
        scaling,
        draws,
        solver,
        agents,
        scout,
        walk,
        ground,
        survey,
        training,
        startup,
    )
    sections = {part.__name__: part for part in parts}
    for chosen in sys.argv[1:] or sections:
        sections[chosen]()
