"""`asyougo assumptions`: the cost of wrongly assuming that shadowing is independent."""

from asyougo_experiments.cli import options
from asyougo_experiments.cli.output import line, show_json, table


def assumptions(
    out: options.OutFolder, force: options.Force = False, json: options.Json = False
) -> None:
    """Plot the cost of ignoring correlated shadowing.

    The paper assumes that shadowing is independent from one step to the next. This gives the exact
    cost (mW per step) of its policy, of the optimal policy and of the best fixed spacing, as the
    decorrelation distance (m) grows.
    """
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
    line("Costs are in mW per step. rho is the correlation of shadowing from one step to the next.")
    line(f"Wrote {', '.join(OUTPUTS)} in {out}.")
