"""Writes an agent's walks as a Minari data set. Needs the `data` extra."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from asyougo_experiments import evaluation, files
from asyougo_experiments.evaluation.walking import Walk, agent_seed, trail_seed
from asyougo_experiments.interrupts import sigterm_as_ctrl_c
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError, whole_number
from asyougo_gym.extras import require
from asyougo_gym.ground import Simulated
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.problems.tariff import Tariff
from asyougo_gym.scenario import VARIABLE, ScenarioLike
from asyougo_gym.vector import AsYouGoVectorEnv
from asyougo_gym.wrappers import VectorRecordRegret

__all__ = ["collect"]

FORMAT = 1
_BYTES_AT_ONCE, _MOST_BYTES = 32e6, 1e9  # of a batch of paths, and of one
_FILES = {"data", "data/metadata.json", "data/main_data.hdf5"}


def collect(
    agent: Any,
    out: str | os.PathLike[str],
    scenario: ScenarioLike = "forest",
    *,
    belief: ScenarioLike | None = None,
    env: str = AS_YOU_GO,
    paths: int = 200,
    steps: int = 2000,
    seed: int = 0,
    planned: bool = False,
    overwrite: bool = False,
    progress: evaluation.Progress | None = None,
) -> Info:
    """Walk an agent as `evaluate` does, and write each trail as an episode.

    Args:
        agent: Anything that `make_agent` takes.
        out: The data set's folder, which appears only once it is whole.
        scenario: The true world.
        belief: What the agent is built from, by default the truth.
        env: The environment's id.
        paths: How many trails, up to a million.
        steps: On each trail, up to a gigabyte of them.
        seed: Names the trails, and the agent's random numbers.
        planned: Whether the last step places a relay, whatever the agent would do.
        overwrite: Whether `out` may replace a data set.
        progress: Is told each batch of steps as it is walked.

    Returns:
        Its `dataset_id`, `total_episodes` and `total_steps`, and `no_optimum`: why it has no
        regrets, or nothing.
    """
    require("data")
    import minari
    from minari.dataset.minari_storage import MinariStorage

    problem, folder = Problem(scenario, env), Path(os.path.realpath(out))
    row = 120 + 4 * (problem.width + problem.max_hop * problem.columns) + 9 * problem.action_count
    paths = whole_number("paths", paths, 1, evaluation.MAX_PATHS)
    steps = whole_number("steps", steps, 1, int(_MOST_BYTES / row))
    seed = whole_number("seed", seed, 0, 2**31 - 1)
    _claim(folder, overwrite)
    evaluation.check_belief(problem.scenario, belief)
    optimum, no_optimum = evaluation.optimum_of(problem, Simulated)
    walker = evaluation.build_agent(agent, problem.scenario, belief, env, seed)
    tariff = optimum.tariff(problem) if optimum else Tariff.of(problem.scenario)
    name = re.sub(r"[^-\w]", "_", folder.name) + "-v0" * (not re.search(r".-v\d+$", folder.name))
    size = max(int(_BYTES_AT_ONCE / row / steps), 1)
    draft = folder.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with sigterm_as_ctrl_c():
            (draft / "new").mkdir(parents=True)
            spec = gym.make(
                str(problem.id), scenario=problem.scenario, max_episode_steps=steps
            ).spec
            storage = MinariStorage.new(draft / "new/data", env_spec=spec)
            for first in range(0, paths, size):
                envs: Any = AsYouGoVectorEnv(
                    min(size, paths - first), problem.scenario, None, "SameStep", problem=problem.id
                )
                envs = VectorRecordRegret(envs, every_action=True) if optimum else envs
                with seeded(trail_seed(agent_seed(seed), first + 1)):
                    walk = Walk(walker, envs, seed, first, tariff if planned else None)
                    storage.update_episodes(
                        _episodes(walk, envs, steps, trail_seed(seed, first), progress)
                    )
            about = {
                "dataset_id": name,
                "algorithm_name": agent if isinstance(agent, str) else type(agent).__name__,
                "minari_version": minari.__version__,
                "asyougo_format": FORMAT,
            }
            storage.update_metadata(about)
            sizes = {"total_episodes": storage.total_episodes, "total_steps": storage.total_steps}
            _claim(folder, overwrite)  # something may have come since
            if folder.exists():
                folder.replace(draft / "old")
            (draft / "new").replace(folder)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror or error}.") from None
    finally:
        if (draft / "old").exists() and not folder.exists():
            (draft / "old").replace(folder)
        shutil.rmtree(draft, ignore_errors=True)
    return {"dataset_id": name, **sizes, "no_optimum": no_optimum}


def _claim(folder: Path, overwrite: bool) -> None:
    files.claim(folder / "data/metadata.json", overwrite)
    for path in folder.rglob("*"):
        if path.relative_to(folder).as_posix() not in _FILES:
            raise InputError(f"{folder} holds more than a data set. Choose a new or empty folder.")


def _episodes(
    walk: Walk, envs: Any, steps: int, seed: int, progress: evaluation.Progress | None
) -> Iterator[Any]:
    """Walk a batch, and cut each path at the ends of its trails."""
    from minari.data_collector import EpisodeBuffer

    native, table, finals = envs.unwrapped, dict[str, Array](), {}
    for step in range(steps + 1):
        if step:
            walk.step(last=step == steps)
        terrain = {name: getattr(native.scenario, name) for name in VARIABLE} | native.terrain()
        now = {key: each for key, each in walk.info.items() if not key.startswith(("_", "final_"))}
        now |= {name: np.broadcast_to(each, envs.num_envs) for name, each in terrain.items()}
        now |= {"observations": walk.observations, "rewards": walk.rewards, "actions": walk.actions}
        for key, values in now.items():
            if not step:
                table[key] = np.empty((len(values), steps + 1, *values.shape[1:]), values.dtype)
            table[key][:, step] = values
        for path in np.flatnonzero(walk.info.get("_final_obs", False)).tolist():
            final = {key: each[path] for key, each in walk.info["final_info"].items()}
            finals[path, step] = final | {
                "observations": walk.info["final_obs"][path],
                "action_regrets": 0,
            }
        if progress and step:
            progress(envs.num_envs)
    for path, positions in enumerate(table["position"]):
        starts = np.flatnonzero(positions[:-1] == 1).tolist()
        for start, end in zip(starts, [*starts[1:], steps], strict=True):
            rows: Info = {
                key: values[path, start : end + 1].copy() for key, values in table.items()
            }
            if final := finals.get((path, end), {}):  # the last row is the next trail's first
                for key, values in rows.items():
                    values[-1] = values[-2] if key in VARIABLE else final.get(key, values[-1])
            last = np.arange(start, end) == end - 1
            moves: Info = {key: rows.pop(key)[1:] for key in ("actions", "rewards")}
            moves |= {
                "observations": rows.pop("observations"),
                "terminations": last & bool(final),
                "truncations": last & (not final),
            }
            rows["terrain"] = {name: rows.pop(name) for name in VARIABLE}
            yield EpisodeBuffer(seed=None if start else seed + path, infos=rows, **moves)
