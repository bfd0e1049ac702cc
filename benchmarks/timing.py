"""Times two things side by side."""

import statistics
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np

ROUNDS = 15
# Not getrusage, whose peak in a child starts from its parent's.
PEAK = """
import os
status = open("/proc/self/status").read() if os.path.exists("/proc") else "VmHWM: nan"
print(float(status.partition("VmHWM:")[2].split()[0]) / 1024)
"""


def apart(code, *arguments):
    """The number that `code` prints in a process of its own, and its peak MB, on Linux."""
    return map(
        float, subprocess.check_output([sys.executable, "-c", code + PEAK, *arguments]).split()
    )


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
