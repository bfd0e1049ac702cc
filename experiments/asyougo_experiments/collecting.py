"""Records an agent's episodes as a Minari data set for offline RL. Needs the `data` extra."""

import contextlib
import functools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from asyougo_agents import Agent, make_agent
from asyougo_experiments import contents, drafts, files, minari_ids
from asyougo_experiments.episode_writer import EpisodeWriter
from asyougo_experiments.evaluation.evaluating import (
    MAX_PATHS,
    TEST_SEED,
    build_agent,
    check_belief,
    rollouts_for,
)
from asyougo_experiments.evaluation.rollouts import DEFAULT_STEPS, Progress, Rollouts, in_batches
from asyougo_experiments.evaluation.walking import AgentLoop, trail_seed
from asyougo_experiments.interrupts import sigterm_as_ctrl_c, stop_if_asked, uninterrupted
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError, whole_number
from asyougo_gym.extras import require
from asyougo_gym.ground import Simulated
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.problems.task import Task
from asyougo_gym.scenario import VARIABLE, Scenario, ScenarioLike
from asyougo_gym.stepping.arguments import GroundMaker
from asyougo_gym.tasks import task_for
from asyougo_gym.wrappers import VectorRecordRegret

__all__ = ["collect"]

FORMAT = 2  # adds `optimal_action` and `relays` to `infos`
_BYTES_AT_ONCE = 32e6  # of a batch of rollouts
_MOST_BYTES = 1e9  # of one rollout
_REFERENCE_PATHS = 1000  # the most rollouts behind a reference score
_FILES = {"data", "data/metadata.json", "data/main_data.hdf5"}


def collect(
    agent: Any,
    out: str | os.PathLike[str],
    scenario: ScenarioLike = "forest",
    *,
    belief: ScenarioLike | None = None,
    env: str = AS_YOU_GO,
    paths: int = 200,
    steps: int = DEFAULT_STEPS,
    seed: int = 0,
    planned: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    ground: GroundMaker = Simulated,
) -> Info:
    """Run an agent as `evaluate` does, and write its episodes as a Minari data set.

    The rewards add up to minus `evaluate`'s cost. So with budgets (constraints), they use the
    optimal Lagrange multipliers as cost weights. The data set has Minari's reference scores: the
    mean return of `random` on the same episodes, and of `optimal` where there is one.

    Args:
        agent: Anything that `make_agent` takes.
        out: The data set's folder, which appears only once it is complete. In Minari's root, its
            path from there is its id, and should have the form `namespace/name-v0`.
        scenario: The environment's true scenario.
        belief: The agent's assumed model, as a scenario. By default the true one.
        env: The Gymnasium environment id.
        paths: The number of rollouts, up to a million.
        steps: Environment steps in each rollout, up to a gigabyte of them. Under
            `AsYouGoMap-v0` a rollout is one episode, and neither this nor `planned` applies.
        seed: The random seed of the trails and of the agent. 0 gives the test episodes, so it
            earns a warning.
        planned: Whether to force a node at the last step, whatever the agent would do.
        overwrite: Whether to replace a data set that is in `out`.
        progress: Called with the number of environment steps taken since its last call.
        ground: A channel model of your own, as a `Ground` class. There are then no regrets, and
            Minari cannot recover the environment.

    Returns:
        A dict of `dataset_id`, `total_episodes`, `total_steps` and `no_optimum`. The last says why
            the data set has no regrets, and is empty if it has them.
    """
    require("data")
    problem, folder = task_for(scenario, env), Path(os.path.realpath(out))
    paths = whole_number("paths", paths, 1, MAX_PATHS)
    steps = whole_number("steps", steps, 1)
    seed = whole_number("seed", seed, 0, 2**31 - 1)
    rollouts = rollouts_for(problem, seed=seed, steps=steps, ground=ground, planned=bool(planned))
    step_bytes = 120 + 4 * (problem.width + rollouts.info_size) + 9 * problem.action_count
    whole_number("steps", rollouts.steps, 1, int(_MOST_BYTES / step_bytes))
    path_bytes = step_bytes * rollouts.steps + 8 * rollouts.solver_size  # roughly
    rollouts.paths_at_once = max(int(_BYTES_AT_ONCE / path_bytes), 1)
    drafts.clear_abandoned(folder.parent)
    _claim(folder, overwrite)
    check_belief(problem.scenario, belief, env)
    _, no_optimum = rollouts.optimum
    walker = build_agent(agent, problem.scenario, belief, env, seed, ground)
    priced, tariff = problem.scenario, rollouts.tariff()
    if priced.has_budget:
        priced = priced.replace(outage_price=tariff.outage_price, relay_price=tariff.relay_price)

    about: Info = {
        "dataset_id": minari_ids.dataset_id(Path(out)),
        "algorithm_name": agent if isinstance(agent, str) else type(agent).__name__,
        "asyougo_format": FORMAT,
    }
    if ground is Simulated:
        spec = gym.make(
            str(problem.id), scenario=priced, max_episode_steps=rollouts.time_limit
        ).spec
        environment: Info = {"env_spec": spec}
    else:  # a spec cannot hold a ground, and without it Minari would recover other links
        about["asyougo_ground"] = contents.name_of(ground)
        environment = {
            "observation_space": problem.observation_space(),
            "action_space": problem.action_space(),
        }

    with sigterm_as_ctrl_c():
        about |= _reference_scores(rollouts, priced, min(paths, _REFERENCE_PATHS))
        episodes = _recorded(rollouts, priced, walker, paths, progress)
        try:
            sizes = _write(folder, overwrite, environment, about, episodes)
        except OSError as error:
            stop_if_asked()  # the same signal may have ended the writer
            raise InputError(f"Cannot write {folder}: {error.strerror or error}.") from None
    if seed == TEST_SEED:
        warnings.warn(
            "This data set shares its trails with the paper suite and with `evaluate`, which test "
            "on seed 0. To train on it, collect with another seed, such as --seed 1.",
            stacklevel=2,
        )
    return {"dataset_id": about["dataset_id"], **sizes, "no_optimum": no_optimum}


def _recorded(
    rollouts: Rollouts, priced: Scenario, agent: Agent, paths: int, progress: Progress | None
) -> Iterator[Any]:
    """The agent's episodes, as Minari's buffers. Rewards are at the prices of `priced`."""
    _, no_optimum = rollouts.optimum
    labelling = None if no_optimum else functools.partial(VectorRecordRegret, every_action=True)
    for some in in_batches(range(paths), rollouts.paths_at_once):
        with rollouts.start(agent, some, labelling, scenario=priced) as loop:
            batch = _walk_batch(rollouts, loop, progress)
        yield from _episodes(batch, trail_seed(rollouts.seed, some.start), rollouts.task)
        del batch  # before the next is walked


def _reference_scores(rollouts: Rollouts, priced: Scenario, paths: int) -> Info:
    """The mean returns of an episode that `minari.get_normalized_score` maps to 0 and to 1."""
    task, (_, no_optimum) = rollouts.task, rollouts.optimum
    agents = {"ref_min_score": "random"}
    if not no_optimum:
        agents["ref_max_score"] = "optimal"
    scores: Info = {"num_episodes_average_score": paths}
    for key, name in agents.items():
        agent, reward, episodes = make_agent(name, task.scenario, env=task.id), 0.0, 0
        for some in in_batches(range(paths), rollouts.paths_at_once):
            with rollouts.start(agent, some, None, scenario=priced) as loop:
                for _ in range(rollouts.steps):
                    stop_if_asked()
                    episodes += int(np.count_nonzero(loop.info["position"] == task.first_position))
                    loop.step()
                    reward += float(loop.rewards.sum())
        scores[key] = reward / episodes
    return scores


def _write(
    folder: Path, overwrite: bool, environment: Info, about: Info, episodes: Iterator[Any]
) -> Info:
    """Write a whole data set at `folder`, or nothing. Gives its numbers of episodes and steps."""
    import minari
    from minari.dataset.minari_storage import MinariStorage

    with contextlib.ExitStack() as tidy:
        draft = tidy.enter_context(contextlib.closing(drafts.Draft(folder)))
        draft.open()
        draft.path.mkdir()
        storage = MinariStorage.new(draft.path / "data", **environment)
        storage.update_metadata(about | {"minari_version": minari.__version__})
        with uninterrupted():
            writer = tidy.enter_context(contextlib.closing(EpisodeWriter(draft.path / "data")))
        for episode in episodes:
            writer.write(episode)
        writer.finish()
        sizes = {"total_episodes": storage.total_episodes, "total_steps": storage.total_steps}
        with uninterrupted():
            stop_if_asked()
            _claim(folder, overwrite)  # something may have come since
            minari_ids.mark_namespaces(about["dataset_id"])
            draft.publish()
            tidy.close()
    return sizes


def _claim(folder: Path, overwrite: bool) -> None:
    files.claim(folder / "data/metadata.json", overwrite)
    for path in folder.rglob("*"):
        if path.relative_to(folder).as_posix() not in _FILES:
            raise InputError(f"{folder} holds more than a data set. Choose a new or empty folder.")


class _Batch(NamedTuple):
    """Paths that were walked together. Column 0 is the reset, and column `t` follows step `t`."""

    table: dict[str, Array]
    """Observations, actions, rewards, terrain and `info`, by path and column."""
    finals: dict[tuple[int, int], Info]
    """By path and column, the last entries of a trail that ended there. The table has the first
    entries of the next."""


def _walk_batch(rollouts: Rollouts, loop: AgentLoop, progress: Progress | None) -> _Batch:
    batch, steps = _Batch({}, {}), rollouts.steps
    for key, values in _column(rollouts, loop).items():
        batch.table[key] = np.empty((len(values), steps + 1, *values.shape[1:]), values.dtype)
        batch.table[key][:, 0] = values
    for step in range(1, steps + 1):
        stop_if_asked()
        loop.step()
        column = _column(rollouts, loop)
        # The outcome counts a planned trail's last node, which `info` knows nothing of.
        outcome = {key: values for key, values in loop.outcome.items() if key in column}
        if step == steps:
            column |= outcome
        for key, values in column.items():
            batch.table[key][:, step] = values
        for path in np.flatnonzero(loop.info.get("_final_obs", False)).tolist():
            final = {key: each[path] for key, each in (loop.info["final_info"] | outcome).items()}
            final["observations"] = loop.info["final_obs"][path]
            # No action follows, so none has regret, and the lowest allowed one is the label.
            final |= {"action_regrets": 0, "optimal_action": final["action_mask"].argmax()}
            batch.finals[path, step] = final
        if progress:
            progress(loop.envs.num_envs)
    return batch


def _column(rollouts: Rollouts, loop: AgentLoop) -> dict[str, Array]:
    """All that is kept of where the paths stand."""
    column = {key: each for key, each in loop.info.items() if not key.startswith(("_", "final_"))}
    column["relays"] = np.where(column["hop"] > 0, 1, 0)
    terrain = {name: getattr(rollouts.task.scenario, name) for name in VARIABLE}
    terrain |= rollouts.hidden_parameters(loop.envs)
    column |= {name: np.broadcast_to(each, loop.envs.num_envs) for name, each in terrain.items()}
    column |= {"observations": loop.observations, "rewards": loop.rewards, "actions": loop.actions}
    return column | {"terminations": loop.terminated}


def _episodes(batch: _Batch, first_seed: int, task: Task) -> Iterator[Any]:
    """Cut each path at the ends of its trails."""
    from minari.data_collector import EpisodeBuffer

    for path, positions in enumerate(batch.table["position"]):
        starts = np.flatnonzero(positions[:-1] == task.first_position).tolist()
        for start, end in zip(starts, [*starts[1:], len(positions) - 1], strict=True):
            rows: Info = {
                key: values[path, start : end + 1].copy() for key, values in batch.table.items()
            }
            if final := batch.finals.get((path, end), {}):
                for key, values in rows.items():
                    values[-1] = values[-2] if key in VARIABLE else final.get(key, values[-1])
            moves: Info = {key: rows.pop(key)[1:] for key in ("actions", "rewards", "terminations")}
            is_last = np.arange(start, end) == end - 1
            moves["truncations"] = is_last & ~moves["terminations"]
            moves["observations"] = rows.pop("observations")
            rows["terrain"] = {name: rows.pop(name) for name in VARIABLE}
            yield EpisodeBuffer(seed=None if start else first_seed + path, infos=rows, **moves)
