"""The sections of speed.py that step environments."""

import importlib.util
import itertools
import time
import tracemalloc

import gymnasium as gym
import numpy as np
from timing import apart, rate, ratio, stepper, vector_stepper

from asyougo_agents import OptAsYouGoLearning
from asyougo_gym import Scenario
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.physics import streams
from asyougo_gym.problems import PROBLEMS
from asyougo_gym.problems.task import MAP
from asyougo_gym.solver import solve
from asyougo_gym.solver.maps.induction import solve_maps
from asyougo_gym.wrappers import RecordRegret


def single():
    for env_id in PROBLEMS:
        print(f"{env_id}: {ratio(stepper(env_id), stepper('CartPole-v1')):.2f} x CartPole-v1")


def vector():
    for paths in (1, 16, 64, 256, 1024, 4096, 16_384):
        ours, peer = vector_stepper("AsYouGo-v0", paths), vector_stepper("CartPole-v1", paths)
        times, microseconds = ratio(ours, peer), 1e6 * paths / rate(peer)
        print(f"{paths} paths: {times:.2f} x CartPole's vector step, of {microseconds:.0f} us")


def wrapped():
    """What users put around the single environment."""
    peer = stepper("CartPole-v1")
    print(
        f"under RecordRegret: {ratio(stepper('AsYouGo-v0', RecordRegret), peer):.2f} x CartPole-v1"
    )
    env, agent = gym.make("AsYouGo-v0"), OptAsYouGoLearning(Scenario(path_loss_exponent=5))

    def learner():
        observation, info = env.reset(seed=0)
        for _ in range(2000):
            observation, _, _, _, info = env.step(agent.act(observation, info))
        return 2000

    print(f"with the paper's learner: {ratio(learner, peer):.2f} x CartPole-v1")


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


GROUND = """
import sys, time
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import Scenario
start = time.process_time()
evaluate("learning", Scenario.load(sys.argv[1]), paths=1000, steps=2000)
print(time.process_time() - start)
"""


def ground():
    """Each built-in ground against the plain forest."""
    for name, fields in itertools.product(
        ("correlated", "terrains", "changing", "hills"), ({}, {"max_episode_steps": 200})
    ):
        sides = name, "forest"
        one = ratio(*(stepper("AsYouGo-v0", scenario=side, **fields) for side in sides))
        many = ratio(
            *(vector_stepper("AsYouGo-v0", 1024, scenario=side, **fields) for side in sides)
        )
        episodes = "200-step" if fields else "default"
        print(f"{name}, {episodes} episodes: {one:.2f} x the forest single, {many:.2f} at 1,024")
    (seconds, megabytes), (peer, _) = apart(GROUND, "changing"), apart(GROUND, "forest")
    print(f"evaluate on changing: {seconds / peer:.1f} x the forest's time, {megabytes:.0f} MB")
    times = ratio(
        lambda: solve(Scenario()).cost > 0, lambda: solve(Scenario.load("correlated")).cost > 0
    )
    print(f"solve on correlated: {times:.1f} x the forest's time")


LARGE_MAP = """
import time
from asyougo_experiments.evaluation import evaluate
start = time.process_time()
evaluate("optimal", "map-large", env="AsYouGoMap-v0", paths=500)
print(time.process_time() - start)
"""


def single_maps():
    """One walker on a map, and Minigrid's FourRooms as a peer, in CartPole's time for a step."""
    peer = stepper("CartPole-v1")
    for name in "map-line", "map-grid", "map-large":
        plain = ratio(peer, stepper(MAP, scenario=name))
        charged = ratio(peer, stepper(MAP, RecordRegret, scenario=name), rounds=3)
        print(f"{name}: {plain:.1f} x CartPole's time, and {charged:.0f} x under RecordRegret")
    if importlib.util.find_spec("minigrid"):
        rooms = ratio(peer, stepper("minigrid:MiniGrid-FourRooms-v0"), rounds=3)
        print(f"Minigrid's FourRooms: {rooms:.0f} x CartPole's time")
    else:
        print("Minigrid's FourRooms is skipped. To time it: pip install minigrid")

    env = gym.make(MAP, map_rows=32, map_columns=32, relay_stock=0)
    env.reset(seed=0)
    tracemalloc.start()
    for down in range(32):  # these routes meet every shape of link
        env.reset()
        for action in [6] * down + [0] * 31:
            env.step(action)
    print(
        f"kept between steps on 32 by 32 places: {tracemalloc.get_traced_memory()[0] / 1e6:.0f} MB"
    )
    tracemalloc.stop()


def map_training():
    """The environment's share of the time of SB3's PPO, with its defaults, under make_vec_env."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    class Timed(gym.Wrapper):
        seconds = 0.0

        def step(self, action):
            return self.timed(self.env.step, action)

        def reset(self, **arguments):
            return self.timed(self.env.reset, **arguments)

        def timed(self, method, *arguments, **keywords):
            start = time.perf_counter()
            result = method(*arguments, **keywords)
            Timed.seconds += time.perf_counter() - start
            return result

    torch.set_num_threads(1)
    for name in "map-line", "map-grid":
        envs = make_vec_env(MAP, 16, seed=0, env_kwargs={"scenario": name}, wrapper_class=Timed)
        model = PPO("MlpPolicy", envs, seed=0, device="cpu")
        Timed.seconds, start = 0.0, time.perf_counter()
        model.learn(32_768)
        print(f"{name}: {Timed.seconds / (time.perf_counter() - start):.0%} of PPO's time")


def maps():
    """Batches of the map problem against the plain forest."""
    for name in "map-line", "map-grid", "map-large":
        many = ratio(
            vector_stepper(MAP, 1024, scenario=name), vector_stepper("AsYouGo-v0", 1024), 7
        )
        problem = MapProblem(name)
        heights = problem.state(problem.make_vector(64).reset(seed=0)[0]).heights
        steps = ratio(stepper("AsYouGo-v0"), lambda p=problem, h=heights: len(solve_maps(p, h)), 5)
        print(
            f"{name}: {many:.2f} x the forest at 1,024; solving an episode "
            f"takes {steps:,.0f} single forest steps"
        )
    _, megabytes = apart(LARGE_MAP)
    print(f"evaluate optimal on 500 paths of map-large: {megabytes:.0f} MB")


SECTIONS = (
    single,
    wrapped,
    vector,
    variants,
    scaling,
    draws,
    ground,
    single_maps,
    map_training,
    maps,
)
