"""Lists a release's seeded episodes, single and vector: `python tests/release_episodes.py`."""

import json

import gymnasium as gym
import numpy as np

from asyougo_gym.problems import PROBLEMS

MAP = "AsYouGoMap-v0"
SMALL = {"map_rows": 3, "map_columns": 4, "relay_stock": 2, "step_m": 300}
CASES = [
    *((env_id, {}, 8) for env_id in PROBLEMS),
    ("AsYouGo-v0", {"scenario": "lora"}, 8),
    (MAP, {}, 43),
    (MAP, {"scenario": "map-grid", "land": "east", "relief": 2}, 25),
    (MAP, {"scenario": "map-large"}, 12),
    (MAP, SMALL | {"powers_dbm": [-5, 10], "mast_m": 6, "frequency_mhz": 433}, 15),
]
PATHS = 2


def rows(env_id, fields, steps, form):
    """For each step and path: the reward, the end, and the observation's start and last entry."""
    make = {"single": "sync", "vector": "vector_entry_point"}[form]
    envs = gym.make_vec(env_id, PATHS, make, **fields)
    count = envs.single_action_space.n
    nothing = [0, count // 2] if env_id == MAP else [0, 0]
    observations, _ = envs.reset(seed=11)
    found = [np.c_[np.zeros((PATHS, 2)), observations[:, :11], observations[:, -1]]]
    for step in range(steps):
        # Mostly walking on, and now and then any action, masked or not.
        turns = step + np.arange(PATHS)
        actions = np.where(
            turns % 4 == 3, (turns // 4 * 5 + 1) % count, np.take(nothing, turns % 2)
        )
        observations, rewards, terminated, *_ = envs.step(actions)
        found.append(np.c_[rewards, terminated, observations[:, :11], observations[:, -1]])
    return np.array(found)


if __name__ == "__main__":
    lines = []
    for case in CASES:
        rounded = np.vectorize(lambda number: float(f"{number:.6g}"))(rows(*case, "vector"))
        np.testing.assert_allclose(rows(*case, "single"), rounded, rtol=1e-5)
        lines.append(f"{json.dumps(json.dumps(case))}: {json.dumps(rounded.tolist())}")
    print("{\n" + ",\n".join(lines) + "\n}")
