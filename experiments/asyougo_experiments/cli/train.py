"""`asyougo train`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, say, show_json, working
from asyougo_gym import Scenario

if TYPE_CHECKING:
    from asyougo_experiments.training import Training


def train(
    algorithm: Annotated[
        str, Argument(help="ppo, a2c, dqn, maskable-ppo, recurrent-ppo or ppo-lagrangian.")
    ],
    out: Annotated[Path, Option(metavar="PATH", help="Where to save the SB3 model.")],
    scenario: options.ScenarioName = "forest",
    settings: options.Settings = None,
    env: options.Env = options.DEFAULT_ENV,
    steps: Annotated[int, Option(help="Steps of experience.")] = 1_000_000,
    seed: Annotated[int, Option(help="The same seed gives the same model.")] = 0,
    stock: Annotated[bool, Option("--stock", help="Use SB3's default settings.")] = False,
    tensorboard: Annotated[Path | None, Option(metavar="DIR", help="Log scores here.")] = None,
    force: options.Force = False,
    json: options.Json = False,
    memory: Annotated[
        bool | None,
        Option(
            "--memory/--no-memory",
            help="Show the policy summaries of the links so far. By default where the ground "
            "varies, but not with --stock or recurrent-ppo.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Train a Stable-Baselines3 baseline, scored as it goes.

    Ctrl-C keeps the model so far.
    """
    world = options.world(scenario, settings)
    from asyougo_experiments import training

    with working(steps) as update:
        reported = 0

        def progress(done: int, run: "Training") -> None:
            nonlocal reported
            update(completed=done)
            if len(run.scores) > reported:
                reported = len(run.scores)
                update(description=_standing(run))
                if not sys.stderr.isatty():
                    say(_standing(run))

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
        )
    best = run.optimum
    if json:
        optimum = {"outage_price": best.outage_price, "relay_price": best.relay_price}
        show_json(
            run.scores[-1]
            | {"optimal_cost": best.cost, **optimum, "exact": run.exact, "out": str(out)}
            | {"interrupted": run.interrupted, "scores": run.scores}
            | {"optimum_is_bound": not world.change_every}
        )
    else:
        line(f"{_standing(run)}. Saved {out}.")
        if "learned_relay_price" in run.scores[-1]:
            line(_budgets(run, world))
        if world.change_every:
            line(
                "On changing ground the optimum is a reference, not a bound: it knows each "
                "terrain at once, and takes it to last."
            )
    if run.interrupted:
        say("Interrupted. The model so far is saved.")
        raise Exit(130)


def _standing(run: "Training") -> str:
    last, best = run.scores[-1], run.optimum.cost
    how = "exact" if run.exact else "simulated"
    return (
        f"{last['steps']:,} steps: {how} cost {last['cost']:.4f}, "
        f"{last['cost'] / best - 1:.2%} above the optimal {best:.4f}"
    )


def _budgets(run: "Training", world: Scenario) -> str:
    last, best = run.scores[-1], run.optimum
    spent = {
        "Outage": (last["outage"], world.outage_budget, "outage_price"),
        "Relays": (1 / last["hop"], world.relay_budget, "relay_price"),
    }
    return f"Power: {last['power_mw']:.4g} mW a step (optimal {best.power_mw:.4g})." + "".join(
        f"\n{name}: {used / budget:.1%} of the budget, at a learned price of "
        f"{last[f'learned_{price}']:.4g} (optimal {getattr(best, price):.4g})."
        for name, (used, budget, price) in spent.items()
        if budget
    )
