"""`asyougo leaderboard` and `asyougo merge`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, say, show_json, table, working

if TYPE_CHECKING:
    from asyougo_experiments.leaderboard import Board


def leaderboard(
    out: options.OutFolder,
    agents: Annotated[list[str] | None, Argument(metavar="[AGENT...]", help=options.AGENT)] = None,
    quick: Annotated[bool, Option("--quick", help="Fewer and shorter trails.")] = False,
    only: Annotated[bool, Option("--only", help="Leave out our agents, unless named.")] = False,
    jobs: options.Jobs = 1,
    dask: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    paths: Annotated[int | None, Option(help="Trails in each case, if not the suite's.")] = None,
    seed: options.Seed = 0,
    force: options.Force = False,
    json: options.Json = False,
    resume: Annotated[
        bool, Option("--resume", help="Your agents are unchanged: reuse all their finished pieces.")
    ] = False,
) -> None:
    """Rank your agents beside ours on the fixed suite.

    Finished pieces are reused where the agent is certainly unchanged, or with --resume.
    Exits 1 if an agent fails.
    """
    from asyougo_experiments.leaderboard import run_leaderboard

    try:
        with working(None) as update:
            board = run_leaderboard(
                agents or (),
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
            )
    except KeyboardInterrupt:
        say("Interrupted. Finished pieces are kept: repeat the command with --resume.")
        raise Exit(130) from None
    _show(board, out, json)


def merge(
    boards: Annotated[list[Path], Argument(help="results.json files, or their folders.")],
    out: options.OutFolder,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Join the boards of separate runs of one suite and seed."""
    from asyougo_experiments import leaderboard

    _show(leaderboard.merge(boards, out, overwrite=force), out, json)


def _show(board: "Board", out: Path, json: bool) -> None:
    from asyougo_experiments.leaderboard import OUTPUTS, tables

    if json:
        show_json(board.model_dump())
    else:
        line(tables.caption(board))
        line()
        for each in tables.tables(board):
            line(f"{each.title}. {each.note}")
            table(each.header, each.rows, left=(1,))
        line(f"Wrote {', '.join(OUTPUTS)} in {out}.")
    failures = tables.failures(board)
    for failure in failures:
        say(failure)
    if failures:
        raise Exit(1)
