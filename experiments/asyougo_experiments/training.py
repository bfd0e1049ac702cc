"""Train a Stable-Baselines3 baseline, and score it as it goes. Needs the `sb3` extra."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asyougo_agents import sb3
from asyougo_experiments import files
from asyougo_experiments.evaluation import evaluate, log_steps
from asyougo_gym.errors import whole_number
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver import Solution, at_optimal_prices, score, solve
from asyougo_gym.solver.scoring import scores_exactly

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

__all__ = ["Training", "train"]

_FIGURES = "cost", "power_mw", "outage", "hop"
_FIRST_SCORE = 1000  # steps


@dataclass
class Training:
    """A model, and how it scored as it learned. `optimum` is the scenario's, for comparison."""

    model: "BaseAlgorithm"
    optimum: Solution
    exact: bool
    """Whether scores are exact. Where they cannot be, they are simulated."""
    scores: list[dict[str, float]] = field(default_factory=list)
    """`steps`, `cost`, `power_mw`, `outage` and `hop` at log-spaced steps, and at the end.
    `ppo-lagrangian` adds `learned_outage_price` and `learned_relay_price`."""
    interrupted: bool = False


def train(
    algorithm: str,
    scenario: ScenarioLike = "forest",
    *,
    env: str = AS_YOU_GO,
    steps: int = 1_000_000,
    seed: int = 0,
    stock: bool = False,
    memory: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    tensorboard: str | os.PathLike[str] | None = None,
    progress: Callable[[int, Training], object] | None = None,
    **settings: Any,
) -> Training:
    """Train a baseline, to the end or until Ctrl-C.

    With budgets, scores are at the optimal prices. So are the rewards, except that
    `ppo-lagrangian` learns prices of its own.

    Args:
        algorithm: `ppo`, `a2c`, `dqn`, `maskable-ppo`, `recurrent-ppo` or `ppo-lagrangian`.
        scenario: Where it trains and is scored.
        env: The environment's id.
        steps: Steps of experience, which SB3 rounds up to whole rollouts.
        seed: On one machine, the same seed gives the same model.
        stock: Whether to take SB3's defaults on one path, and not the tuned settings.
        memory: Whether it sees the summaries of `SummariseLinks`. By default it does where the
            ground varies, unless it is `stock` or `recurrent-ppo`.
        out: Where to save the model.
        overwrite: Whether `out` may replace a file.
        tensorboard: A folder to log to.
        progress: Told the steps so far, and the run, at each step.
        **settings: Override the tuned settings.
    """
    from stable_baselines3.common.callbacks import ConvertCallback

    steps = whole_number("steps", steps, 1)
    if out is not None:
        files.claim(Path(out), overwrite)
    if tensorboard is not None:
        files.claim(Path(tensorboard, "events"), True)
        settings["tensorboard_log"] = os.fspath(tensorboard)
    priced = at_optimal_prices(scenario, env=env)
    due = [mark for mark in log_steps(steps)[:-1] if mark >= _FIRST_SCORE]

    with _one_thread():
        taught = scenario if algorithm == "ppo-lagrangian" else priced
        settings |= {"env": env, "seed": seed, "stock": stock, "memory": memory}
        model = sb3.make_model(algorithm, taught, **settings)
        agent = sb3.ModelAgent(priced, model, env=env)
        run = Training(
            model, solve(priced, env=env), agent.stationary and scores_exactly(agent.problem)
        )

        def on_step(*_: object) -> bool:
            if due and model.num_timesteps >= due[0]:
                due[:] = [mark for mark in due if mark > model.num_timesteps]
                _record(run, agent, simulated_steps=100)
            if progress:
                progress(model.num_timesteps, run)
            return True

        fade = sb3.FadeEntropy()
        fade.init_callback(model)
        try:
            model.learn(steps, [fade, ConvertCallback(on_step)], tb_log_name=algorithm)
        except KeyboardInterrupt:
            run.interrupted = True
            fade.on_training_end()
        if out is not None:
            saved = io.BytesIO()
            model.save(saved)
            files.write(Path(out), saved.getvalue())
        _record(run, agent, simulated_steps=2000)
    return run


def _record(run: Training, agent: sb3.ModelAgent, simulated_steps: int) -> None:
    from stable_baselines3.common.vec_env import unwrap_vec_wrapper

    scenario, env = agent.scenario, agent.problem.id
    if run.exact:
        exact = score(agent.act, scenario, env=env)
        figures = {name: getattr(exact, name) for name in _FIGURES}
    else:
        walks = evaluate(agent, scenario, env=env, steps=simulated_steps, checkpoints=())
        figures = {name: walks.at(name).mean for name in _FIGURES}
        figures["cost"] = run.optimum.cost + walks.at("regret").mean / simulated_steps
    if learner := unwrap_vec_wrapper(run.model.get_env(), sb3.LearnPrices):  # type: ignore[arg-type]
        names = "learned_outage_price", "learned_relay_price"
        figures |= dict(zip(names, learner.prices.tolist(), strict=True))
    run.scores.append({"steps": run.model.num_timesteps, **figures})
    if hasattr(run.model, "_logger"):  # absent if Ctrl-C came before learning began
        for name, value in figures.items():
            run.model.logger.record(f"score/{name}", value)
        run.model.logger.dump(run.model.num_timesteps)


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
