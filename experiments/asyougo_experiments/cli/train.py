"""`asyougo train`: train a deep RL agent, and report its cost as it learns."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, say, show_json, working
from asyougo_experiments.interrupts import exit_code
from asyougo_gym import Scenario

if TYPE_CHECKING:
    from asyougo_experiments.training import Training


def train(
    algorithm: Annotated[
        str,
        Argument(
            help="ppo, a2c, dqn, maskable-ppo, recurrent-ppo, ppo-lagrangian (for constraints), "
            "or student (a recurrent network that is supervised by the solver's exact action "
            "values). AsYouGoMap-v0 takes ppo or maskable-ppo."
        ),
    ],
    out: Annotated[Path, Option(metavar="PATH", help="The file to save the model in.")],
    scenario: options.ScenarioName = "forest",
    settings: options.Settings = None,
    env: options.Env = options.DEFAULT_ENV,
    steps: Annotated[
        int | None,
        Option(
            help="Total environment steps to train for. By default a million, 40 million for "
            "student, or a resumed run's original target."
        ),
    ] = None,
    seed: Annotated[
        int, Option(help="Random seed. On one machine, the same seed gives the same model.")
    ] = 0,
    stock: Annotated[
        bool,
        Option(
            "--stock",
            help="Use Stable-Baselines3's default hyperparameters, and not the tuned ones.",
        ),
    ] = False,
    tensorboard: Annotated[
        Path | None, Option(metavar="DIR", help="Write TensorBoard logs to this folder.")
    ] = None,
    force: options.Force = False,
    json: options.Json = False,
    memory: Annotated[
        bool | None,
        Option(
            "--memory/--no-memory",
            help="Add running statistics of the links measured so far to the observation. On by "
            "default with randomised channel parameters or hills, except with --stock or "
            "recurrent-ppo.",
            show_default=False,
        ),
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Resume training from the checkpoint at --out.")
    ] = False,
) -> None:
    """Train a deep RL agent, and evaluate it as it learns.

    A checkpoint is saved every 20 seconds, and on Ctrl-C or SIGTERM. Costs are in mW per step.
    Needs the sb3 extra.
    """
    world = options.world(scenario, settings, env)
    from asyougo_experiments import training

    with working(None) as update:
        reported = 0

        def progress(done: int, run: "Training") -> None:
            nonlocal reported
            update(completed=done, total=run.model._total_timesteps)
            if len(run.scores) > reported:
                reported = len(run.scores)
                update(description=_standing(run))
                if not sys.stderr.isatty():
                    say(_standing(run))

        try:
            run = training.train(
                algorithm,
                world,
                env=env,
                steps=steps,
                seed=seed,
                stock=stock,
                memory=memory,
                out=out,
                overwrite=force,
                tensorboard=tensorboard,
                progress=progress,
                resume=resume,
            )
        except KeyboardInterrupt as stop:  # before learning began, or after the last save
            say("Interrupted.")
            raise Exit(exit_code(stop)) from None
    best = run.optimum
    if json:
        priced = best or world
        optimum = {"outage_price": priced.outage_price, "relay_price": priced.relay_price}
        show_json(
            run.scores[-1]
            | {"optimal_cost": best and best.cost, **optimum, "exact": run.exact, "out": str(out)}
            | {"interrupted": run.interrupted, "scores": run.scores}
            | {"optimum_is_bound": bool(best) and not world.change_every}
        )
    else:
        line(f"{_standing(run)}. Saved {out}.")
        if "returns" in run.scores[-1]:
            line(f"Extra walking: {2 * run.scores[-1]['returns']:.0%}.")
        if "learned_relay_price" in run.scores[-1]:
            for text in _budgets(run, world):
                line(text)
        if best and world.change_every:
            line(
                "Where the channel parameters change, the optimum is a reference, not a bound: it "
                "knows the current parameters at once, and assumes that they last."
            )
    if run.interrupted:
        say("Interrupted. The model so far is saved: to go on, repeat the command with --resume.")
        raise Exit(exit_code(run._stop))


def _standing(run: "Training") -> str:
    last, best = run.scores[-1], run.optimum
    how = "exact" if run.exact else "simulated"
    gap = best and f"{last['cost'] / best.cost - 1:z.2%} above the optimal {best.cost:.4f}"
    if "over_planned" in last:
        gap = f"{last['over_planned']:.3f} times the offline optimum's"
    if "over_optimum" in last:
        gap = f"{last['over_optimum']:.3f} times the optimum's, with {last['broken']:.0%} broken"
    return (
        f"{last['steps']:,} steps: {how} cost {last['cost']:.4f}, {gap or 'with no exact optimum'}"
    )


def _budgets(run: "Training", world: Scenario) -> list[str]:
    def optimal(name: str) -> str:
        return f" (optimal {getattr(run.optimum, name):.4g})." if run.optimum else "."

    last = run.scores[-1]
    spent = {
        "Outage": (last["outage"], world.outage_budget, "outage_price"),
        "Relays": (1 / last["hop"], world.relay_budget, "relay_price"),
    }
    return [f"Power: {last['power_mw']:.4g} mW a step{optimal('power_mw')}"] + [
        f"{name}: {used / budget:.1%} of the budget, at a learned price (Lagrange multiplier) of "
        f"{last[f'learned_{price}']:.4g}{optimal(price)}"
        for name, (used, budget, price) in spent.items()
        if budget
    ]
