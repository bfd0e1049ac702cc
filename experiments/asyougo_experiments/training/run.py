"""`train`: one training run, with its learning curve and its checkpoints."""

import contextlib
import os
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asyougo_agents import sb3  # noqa: F401 (first, to say which extra is missing)
from asyougo_agents.sb3.recipes import ALGORITHMS
from asyougo_experiments import files
from asyougo_experiments.evaluation import evaluate, log_steps
from asyougo_experiments.evaluation.evaluating import rollouts_for
from asyougo_experiments.interrupts import sigterm_as_ctrl_c
from asyougo_experiments.prices import warn_of_cheap_dead_hops
from asyougo_experiments.training import checkpoints, lessons
from asyougo_experiments.training.arguments import Arguments
from asyougo_experiments.training.baselines import Baseline
from asyougo_experiments.training.saving import Saver
from asyougo_gym.errors import InputError, unknown, whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.problems import AS_YOU_GO, Problem
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver import Solution, at_optimal_prices, score
from asyougo_gym.solver.scoring import scores_exactly
from asyougo_gym.stepping.arguments import GroundMaker
from asyougo_gym.tasks import task_for

_FIGURES = "cost", "power_mw", "outage", "hop"
_FIRST_SCORE = 1000  # steps
_STEPS = 1_000_000
_CHECKPOINT_S = 20
_INTERIM_STEPS = 100  # that are simulated for a score along the way
_FINAL_STEPS = 2000  # and for the score at a run's end


@dataclass
class Training:
    """The result of `train`: a model and its learning curve."""

    model: Any
    """A Stable-Baselines3 model, or for `student` a torch module."""
    optimum: Solution | None
    """The scenario's optimal policy and cost, or None where there is no exact optimum."""
    exact: bool
    """Whether scores are exact. Where they cannot be, they are simulated."""
    scores: list[dict[str, float]] = field(default_factory=list)
    """The learning curve: an evaluation at log-spaced steps, and wherever the run ended.

    Each has the training `steps` so far, the `cost` (mW), `power_mw` and `outage` per step, and the
    mean `hop` length in steps. `ppo-lagrangian` adds its Lagrange multipliers,
    `learned_outage_price` and `learned_relay_price`. Hills add `over_planned`, the cost divided by
    the offline optimum's. Stepping back adds `returns`, the steps back per step.
    """
    interrupted: bool = False
    """Whether Ctrl-C or SIGTERM stopped the run early."""
    _stop: BaseException | None = field(default=None, init=False, repr=False)


def train(
    algorithm: str,
    scenario: ScenarioLike = "forest",
    *,
    env: str = AS_YOU_GO,
    steps: int | None = _STEPS,
    seed: int = 0,
    stock: bool = False,
    memory: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    tensorboard: str | os.PathLike[str] | None = None,
    progress: Callable[[int, Training], object] | None = None,
    ground: GroundMaker = Simulated,
    resume: bool = False,
    **settings: Any,
) -> Training:
    """Train a deep RL agent, to the end or until Ctrl-C or SIGTERM.

    With budgets (constraints), rewards and evaluations use the optimal Lagrange multipliers as cost
    weights, or the scenario's own weights where there is no exact optimum. The exception is
    `ppo-lagrangian`, whose rewards use multipliers that it learns.

    Args:
        algorithm: `ppo`, `a2c`, `dqn`, `maskable-ppo`, `recurrent-ppo` or `ppo-lagrangian`, which
            run on Stable-Baselines3 (SB3); or `student`, a recurrent network that is supervised by
            the solver's exact action values.
        scenario: Where it is trained and evaluated. `student` trains on channel parameters that are
            randomised around it.
        env: The Gymnasium environment id.
        steps: Total environment steps, which SB3 rounds up to whole rollouts. None means a resumed
            run's original target, or else a million, and 40 million for `student`.
        seed: The random seed. On one machine, the same seed gives the same model.
        stock: Whether to use SB3's default hyperparameters and one environment, and not the tuned
            ones.
        memory: Whether to add the running statistics of `SummariseLinks` to the observation. By
            default they are added with randomised channel parameters or hills, except with `stock`
            or `recurrent-ppo`.
        out: The file to save a checkpoint in, every 20 seconds and at the end.
        overwrite: Whether `out` may replace a file.
        tensorboard: A folder for TensorBoard logs. Each run has a folder of its own in it.
        progress: Called after each step with the steps so far and the `Training`.
        ground: A `Ground` class, for a channel model of your own.
        resume: Whether to resume from the checkpoint at `out`, if there is one. Every argument but
            `steps` must be as before.
        **settings: Hyperparameters that override the tuned ones, such as `learning_rate`.

    Returns:
        The model and its learning curve.
    """
    if algorithm != "student" and algorithm not in ALGORITHMS:
        raise InputError(unknown("algorithm", algorithm, [*ALGORITHMS, "student"]))
    problem, path = task_for(scenario, env), None if out is None else Path(out)
    if algorithm == "student" and not isinstance(problem, Problem):
        raise InputError(f"The student of {problem.id} is taught by examples/train_map_student.py.")
    settings |= {
        "env": problem.id,
        "seed": seed,
        "stock": stock,
        "memory": memory,
        "ground": ground,
    }
    resuming = _resumes(path, overwrite, resume)
    notes = _notes(path, Arguments(algorithm, problem, settings), resuming)
    earlier_goal = notes.steps
    steps = notes.steps = whole_number("steps", notes.steps if steps is None else steps, 1)
    if tensorboard is not None:
        files.claim(Path(tensorboard, "events"), True)
        settings["tensorboard_log"] = os.fspath(tensorboard)
    learns_prices, priced = algorithm == "ppo-lagrangian", problem.scenario.without_budgets()
    optimum, no_optimum = rollouts_for(problem, ground=ground).optimum
    if optimum:
        priced = at_optimal_prices(problem.scenario, env=env)
    elif problem.scenario.has_budget and not learns_prices:
        reason, _, _advice_on_evaluate = no_optimum.partition(". ")
        warnings.warn(
            f"{algorithm} ignores the budgets (constraints), and trains with the scenario's cost "
            f"weights: ppo-lagrangian would learn Lagrange multipliers. {reason}.",
            stacklevel=2,
        )
    keeps_budgets = optimum is not None or learns_prices
    warn_of_cheap_dead_hops(problem.scenario if keeps_budgets else priced)

    with _one_thread(), sigterm_as_ctrl_c() if path else contextlib.nullcontext():
        learner: Any
        if algorithm == "student":
            learner = lessons.Lessons(Problem(problem.scenario, env), **settings)
        else:
            settings["network_for_id"] = notes.network_for_id
            learner = Baseline(
                algorithm, problem.scenario if learns_prices else priced, priced, settings
            )
        if path and resuming:
            learner.restore(path)
        model, agent = learner.model, learner.agent
        exact = bool(optimum) and agent.stationary and scores_exactly(agent.problem)
        start = model.num_timesteps
        run = Training(model, optimum, exact, notes.scores)
        scored_at_start = bool(run.scores) and run.scores[-1]["steps"] == start
        if start >= min(steps, earlier_goal) and not scored_at_start:  # it ended, and has no score
            _record(run, learner, ground, _FINAL_STEPS)
        if start < steps:
            _learn(run, learner, notes, ground, Saver(path) if path else None, progress)
    return run


def _learn(
    run: Training,
    learner: Baseline | lessons.Lessons,
    notes: checkpoints.Notes,
    ground: GroundMaker,
    saver: Saver | None,
    progress: Callable[[int, Training], object] | None,
) -> None:
    """Learn until `notes.steps` or an interruption, scoring and saving on the way and after."""
    model = run.model
    first_mark = max(_FIRST_SCORE, model.num_timesteps + 1)
    due = [mark for mark in log_steps(notes.steps)[:-1] if mark >= first_mark]
    saved_at = time.monotonic()

    def on_step() -> None:
        nonlocal saved_at
        if due and model.num_timesteps >= due[0]:
            due[:] = [mark for mark in due if mark > model.num_timesteps]
            _record(run, learner, ground, _INTERIM_STEPS)
        if saver and time.monotonic() - saved_at >= _CHECKPOINT_S:
            saver.save_if_possible(learner.to_bytes(notes))
            saved_at = time.monotonic()
        if progress:
            progress(model.num_timesteps, run)

    try:
        if isinstance(learner, Baseline):
            learner.open_log(notes)
        learner.learn(notes.steps, on_step)
        if saver:
            saver.save(learner.to_bytes(notes))
    except KeyboardInterrupt as stop:
        run.interrupted, run._stop = True, stop
        if saver:
            saver.save(learner.to_bytes(notes))
    # Scoring can take longer than a job that is being stopped has left, so the model went first.
    _record(run, learner, ground, _FINAL_STEPS)
    if saver:
        saver.save_if_possible(learner.to_bytes(notes))


def _resumes(path: Path | None, overwrite: bool, resume: bool) -> bool:
    """Whether there is a checkpoint to go on from. If not, `path` must be free to write."""
    if path is None:
        if resume:
            raise InputError("resume needs `out`, the model to go on from.")
        return False
    if os.path.isfile(path):  # noqa: PTH113 (however long)
        if resume:
            return True
        if not overwrite:
            raise InputError(
                f"{path} exists already. Pass --resume to go on from it, or --force to replace it."
            )
    elif resume:
        warnings.warn(f"There is no checkpoint at {path}, so training starts afresh.", stacklevel=3)
    files.claim(path, overwrite)
    return False


def _notes(path: Path | None, arguments: Arguments, resuming: bool) -> checkpoints.Notes:
    """What is kept with the model: a checkpoint's, or those of a new run."""
    if path and resuming:
        return checkpoints.read_notes(path, arguments)
    return checkpoints.Notes(
        run=arguments.by_content() if path else {},
        steps=lessons.STEPS if arguments.algorithm == "student" else _STEPS,
        scores=[],
    )


def _record(run: Training, learner: Any, ground: GroundMaker, simulated_steps: int) -> None:
    agent = learner.agent
    scenario, env = agent.scenario, agent.problem.id
    if run.exact:
        exact = score(agent.act, scenario, env=env)
        figures = {name: getattr(exact, name) for name in _FIGURES}
    else:
        size, names = rollouts_for(agent.problem, ground=ground).learning_curve(simulated_steps)
        walks = evaluate(
            agent, scenario, env=env, checkpoints=(), ground=ground, check_prices=False, **size
        )
        figures = {name: walks.at(name).mean for name in names}
        if run.optimum:  # regret is far less noisy than cost
            figures["cost"] = run.optimum.cost + walks.at("regret").mean / simulated_steps
    if run.scores and run.scores[-1]["steps"] == run.model.num_timesteps:
        run.scores.pop()  # an interim score, which the final one replaces
    run.scores.append({"steps": run.model.num_timesteps, **learner.log(figures)})


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and parallel runs would fight for cores."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
