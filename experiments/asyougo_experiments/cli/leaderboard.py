"""`asyougo leaderboard` and `asyougo merge`: rank agents on a benchmark suite."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, paragraph, say, show_json, table, working
from asyougo_experiments.interrupts import exit_code, sigterm_as_ctrl_c
from asyougo_gym import InputError, errors

if TYPE_CHECKING:
    from asyougo_experiments.leaderboard import Board

Brief = Annotated[
    bool, Option("--brief", help="Print only a summary table, its legend and the report's path.")
]


def leaderboard(
    out: options.OutFolder,
    agents: Annotated[list[str] | None, Argument(metavar="[AGENT...]", help=options.AGENT)] = None,
    quick: Annotated[bool, Option("--quick", help="Run fewer and shorter episodes.")] = False,
    only: Annotated[
        bool, Option("--only", help="Run only the agents you name, with no baselines.")
    ] = False,
    jobs: options.Jobs = 1,
    dask: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler address."),
    ] = None,
    paths: Annotated[
        int | None, Option(help="Episodes for each test case. By default the suite's own number.")
    ] = None,
    seed: options.Seed = 0,
    force: options.Force = False,
    json: options.Json = False,
    resume: Annotated[
        bool,
        Option(
            "--resume",
            help="Reuse your own agents' finished results from an earlier run. Pass it only if "
            "those agents have not changed.",
        ),
    ] = False,
    suite: Annotated[
        str,
        Option(
            metavar="NAME_OR_FILE",
            help="The benchmark suite: paper (the paper's forest and variants), field (channel "
            "parameters randomised for each episode), hills (real elevations), map "
            "(AsYouGoMap-v0), learning (which trains learners), or a TOML file of your own.",
        ),
    ] = "paper",
    entry: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=AGENT,...",
            help="Enter an agent under NAME. Several agents under one name count as training "
            "seeds of one method. Repeatable.",
        ),
    ] = None,
    brief: Brief = False,
    track: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Run only this track. A later run into the same folder fills in the rest. "
            "Repeatable.",
        ),
    ] = None,
    up_to: Annotated[
        int | None,
        Option(metavar="STEPS", help="Run learners only at the budgets of up to so many steps."),
    ] = None,
    rerun: Annotated[
        bool,
        Option("--rerun", help="Train our own learners afresh, and do not read stored results."),
    ] = False,
    knows: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LEVEL",
            help="What the entry NAME was told: nothing, features, rules, model or solver. "
            "Repeatable.",
        ),
    ] = None,
) -> None:
    """Rank your agents, or learners, against the baselines on a benchmark suite.

    For --suite learning, name a function learn(make_env, steps, seed), as file.py:learn.

    Writes index.html, figures, and tables as CSV, Markdown and LaTeX. A leaderboard already in
    --out is added to. Exits with status 1 if an agent fails.
    """
    from asyougo_experiments.leaderboard import run_leaderboard

    try:
        with sigterm_as_ctrl_c(), working(None) as update:
            board = run_leaderboard(
                _lineup(agents or [], entry or []),
                out,
                quick=quick,
                seed=seed,
                paths=paths,
                only=only,
                jobs=jobs,
                dask=dask,
                overwrite=force,
                progress=lambda done, total: update(completed=done, total=total),
                resume=resume,
                suite=suite,
                tracks=track,
                up_to=up_to,
                rerun=rerun,
                knows=_levels(knows or []),
            )
    except KeyboardInterrupt as stop:
        say("Interrupted.")
        raise Exit(exit_code(stop)) from None
    _show(board, out, json, brief)


def merge(
    boards: Annotated[
        list[Path],
        Argument(help="The leaderboards to merge: results.json files, or their folders."),
    ],
    out: options.OutFolder,
    force: options.Force = False,
    json: options.Json = False,
    brief: Brief = False,
) -> None:
    """Merge leaderboards from runs of the same suite and seed."""
    from asyougo_experiments import leaderboard

    _show(leaderboard.merge(boards, out, overwrite=force), out, json, brief)


def _lineup(agents: list[str], entries: list[str]) -> dict[str, list[str]]:
    from asyougo_agents.catalogue import model_path
    from asyougo_agents.users import references
    from asyougo_experiments.leaderboard.board import free_name

    lineup: dict[str, list[str]] = {}
    for entry in entries:
        name, _, text = entry.partition("=")
        has_comma_in_path = model_path(text) or (
            os.path.isfile(text.rpartition(":")[0])  # noqa: PTH113 (however long)
        )
        seeds = [text] if has_comma_in_path else references.split_list(text)
        lacks_name = not name.strip() or references.is_unfinished(name)  # as in `a.py:A(seed=1)`
        if lacks_name or not all(seeds):
            raise InputError(
                f"Cannot read --entry {errors.brief(entry)}. Write NAME=AGENT, with commas between "
                "training seeds, such as mine=seed0.zip,seed1.zip,seed2.zip."
            )
        lineup.setdefault(name.strip(), []).extend(seeds)
    for agent in agents:
        lineup[free_name(agent, lineup)] = [agent]
    return lineup


def _levels(statements: list[str]) -> dict[str, str]:
    levels = {}
    for statement in statements:
        name, _, level = statement.rpartition("=")  # a name may hold arguments
        if not name.strip():
            raise InputError(
                f"Cannot read --knows {errors.brief(statement)}. Write NAME=LEVEL, such as "
                "model.zip=features."
            )
        levels[name.strip()] = level.strip()
    return levels


def _show(board: "Board", out: Path, json: bool, brief: bool) -> None:
    from asyougo_experiments.leaderboard.reports import tables
    from asyougo_experiments.leaderboard.run import OUTPUTS

    if json:
        show_json(board.model_dump())
    elif brief:
        paragraph(tables.walked(board))
        table(*tables.summary(board), left=(0, 1))
        for text in tables.summary_legend(board):
            paragraph(text)
        line(f"The whole leaderboard: {out / 'index.html'}")
    else:
        line(tables.caption(board))
        line()
        for each in tables.tables(board):
            line(f"{each.title}. {each.note}")
            table(each.header, each.rows, left=(1, each.header.index("knows")))
            if each.aside:
                line(each.aside)
                line()
        line(f"Wrote {', '.join(OUTPUTS)} and figures/ in {out}.")
    failures = tables.failures(board)
    for message in *tables.left_out(board), *failures:
        say(message)
    if failures:
        raise Exit(1)
