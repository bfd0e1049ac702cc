"""`asyougo replay`: run agents on links that were measured along a real trail."""

import dataclasses
from pathlib import Path
from statistics import fmean, median_low
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from asyougo_experiments.cli import options
from asyougo_experiments.cli.field import table_options as shared
from asyougo_experiments.cli.output import line, say, show_json, table, working
from asyougo_gym import InputError

if TYPE_CHECKING:
    from asyougo_experiments.field.replay import Chain, Recording, Replay

_AGENT = options.AGENT.replace("optimal, ", "")


def replay(
    file: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="A table of measured links: sender's position, receiver's position and signal "
            "strength. A blank signal is a dead link.",
        ),
    ],
    agents: Annotated[list[str], Argument(metavar="AGENT...", help=_AGENT)],
    tx_dbm: shared.TxDbm = None,
    every: Annotated[
        int,
        Option(
            metavar="N",
            help="Stop at every N-th measured location, which makes each step N times as long.",
        ),
    ] = 1,
    one_way: Annotated[
        bool, Option("--one-way", help="Walk only towards higher positions, and not both ways.")
    ] = False,
    plot: shared.Plot = None,
    sender: Annotated[
        str | None, shared.column("--from", "senders' positions (m along the trail)")
    ] = None,
    receiver: Annotated[
        str | None, shared.column("--to", "receivers' positions (m along the trail)")
    ] = None,
    rssi: shared.Rssi = None,
    loss: shared.Loss = None,
    where: shared.Where = None,
    sheet: shared.Sheet = None,
    decimal: shared.Decimal = None,
    unsigned: shared.Unsigned = False,
    unit: shared.Unit = None,
    snr: shared.Snr = None,
    tx: shared.Tx = None,
    encoding: shared.Encoding = None,
    wrapped: shared.Wrapped = False,
    scenario: options.ScenarioName = "forest",
    settings: options.Settings = None,
    guesses: options.Guesses = None,
    seed: Annotated[int, Option(help="Random seed for the agents.")] = 0,
    force: options.Force = False,
    json: options.Json = False,
    step_back: options.StepBack = False,
) -> None:
    """Run agents on measured links, against the offline optimum.

    The offline optimum, or planned chain, is the cheapest chain with hindsight of every link.
    Describe your radio and cost weights with --scenario and --set.
    """
    from asyougo_experiments import files
    from asyougo_experiments.field import replay as tool

    shared.claim_outputs([file], None, plot, force)
    if "step_m" in options.fields(settings):
        raise InputError("The recording and --every set the step. Leave out --set step_m.")
    world, guess = options.world(scenario, settings), options.guesses(guesses)
    how: dict[str, Any] = {"sender": sender, "receiver": receiver, "rssi": rssi, "loss": loss}
    how |= {"sheet": sheet, "decimal": decimal, "encoding": encoding, "unit": unit, "snr": snr}
    how |= {"tx": tx, "where": where or (), "unsigned": unsigned, "wrapped": wrapped}
    links = tool.read_recording(file, tx_dbm, **how)
    with working(None):
        how = {"every": every, "one_way": one_way, "guess": guess, "step_back": step_back}
        found = tool.replay(links, agents, world, seed=seed, **how)
    if plot:
        from asyougo_experiments import plots
        from asyougo_experiments.field.replay.figure import draw

        files.write(plot, plots.image(draw(found), plot.suffix[1:].lower()))
    for warning in links.warnings:
        say(f"Warning: {warning}")
    for why, count in links.left_out.items():
        say(f"Warning: left out {count:,} row(s): {why}.")
    if world.has_budget:
        say(
            "Warning: costs use the scenario's cost weights. Budgets (constraints) are not scored "
            "on a recording."
        )
    if json:
        show_json(_report(links, found) | {"every": every, "seed": seed, "guess": guess})
    else:
        _show(links, found, step_back)


def _figures(chains: list["Chain"], found: "Replay") -> dict[str, Any]:
    cost, planned = (fmean(chain.cost for chain in each) for each in (chains, found.planned))
    outages = [outage for chain in chains for outage in chain.outages]
    return {
        "cost": cost,
        "over_planned": cost / planned,
        "hop": sum(chain.positions[-1] for chain in chains) / len(outages),
        "worst_outage": max(outages),
        "returns": fmean(chain.returns / chain.positions[-1] for chain in chains),
        "broken": fmean(chain.broken for chain in chains),
        "chains": [dataclasses.asdict(chain) for chain in chains],
    }


def _report(links: "Recording", found: "Replay") -> dict[str, Any]:
    planned = _figures(found.planned, found)
    spacings = {name: _figures(chains, found)["cost"] for name, chains in found.spacings.items()}
    return {
        "trails": len(found.planned),
        "steps": found.margins_db.shape[1],
        "step_m": found.scenario.step_m,
        "planned": planned["cost"],
        "best_spacing": found.best_spacing,
        "spacings": spacings,
        "agents": {name: _figures(chains, found) for name, chains in found.agents.items()},
        "planned_chains": planned["chains"],
        "locations_m": found.locations_m,
        "scenario": found.scenario.model_dump(mode="json"),
        "belief": found.belief.model_dump(mode="json"),
        "believed": found.believed,
        "taken": links.taken,
        "not_taken": links.not_taken,
        "left_out": links.left_out,
        "warnings": links.warnings,
    }


def _show(links: "Recording", found: "Replay", step_back: bool) -> None:
    world, best, (trails, steps, _) = found.scenario, found.best_spacing, found.margins_db.shape
    gaps = abs(found.locations_m[:, 1:] - found.locations_m[:, :-1])
    spread = f" ({gaps.min():.4g} to {gaps.max():.4g} m)" if gaps.max() > 1.01 * gaps.min() else ""
    measured = median_low(found.margins_db[..., 0].ravel().tolist())
    line(f"Read {len(links.locations_m):,} locations. Taken: {'; '.join(links.taken)}.")
    for passed_over in links.not_taken:
        line(f"Did not take {passed_over}.")
    line(f"{trails:,} trail(s) of {steps:,} steps of {world.step_m:.4g} m{spread}.")
    line(
        f"Sensitivity {world.sensitivity_dbm:g} dBm, outage price {world.outage_price:g}, relay "
        f"price {world.relay_price:g}. Median margin at one step: {measured:z.1f} dB at 0 dBm."
    )
    line(f"Agents assume {found.believed}.")
    walkers = [("planned chain", found.planned), (f"{best} (best spacing)", found.spacings[best])]
    rows = []
    for name, chains in [*walkers, *found.agents.items()]:
        each, costs = _figures(chains, found), [chain.cost for chain in chains]
        span = f"{min(costs):.2f} to {max(costs):.2f}"
        cells = f"{each['cost']:.4f}", f"{each['over_planned']:.3f}", span, f"{each['hop']:.2f}"
        shares = f"{each['worst_outage']:.1%}", f"{each['broken']:.0%}"
        row = [name, *cells, *shares]
        if step_back:
            row.append(f"{2 * each['returns']:.0%}")
        rows.append(row)
    header = ["walker", "cost", "over planned", "by trail", "hop", "worst outage", "broken"]
    if step_back:
        header.append("extra walking")
    table(header, rows)
    if step_back:
        line(options.WALKING)
    line("Cost is in mW per step, and hop is the mean hop length in steps.")
    line("The planned chain (the offline optimum) and the best spacing are chosen with hindsight.")
    line(options.OVER_PLANNED)
    line(options.BROKEN)
    line("The trails cross the same site and are not independent, so there is no interval.")
