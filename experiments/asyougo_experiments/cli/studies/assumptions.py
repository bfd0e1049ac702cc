"""`asyougo assumptions`."""

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, show_json, table


def assumptions(
    out: options.OutFolder, force: options.Force = False, json: options.Json = False
) -> None:
    """Draw exact cost against the correlation of shadowing."""
    from asyougo_experiments.studies.assumptions import OUTPUTS, TABLED_M, study

    rows = study(out, overwrite=force)
    if json:
        show_json({"costs": [row._asdict() for row in rows]})
        return
    table(
        ("decorrelation_m", "rho", "optimum", "the paper's rule", "best spacing"),
        (
            (f"{metres:g}", *(f"{figure:.3f}" for figure in figures))
            for metres, *figures in rows
            if metres in TABLED_M
        ),
    )
    line(f"Wrote {', '.join(OUTPUTS)} in {out}.")
