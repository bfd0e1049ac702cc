"""Checks each number that the paper reports against our own result."""

from typing import NamedTuple

from asyougo_experiments.cases import BUDGETS
from asyougo_experiments.evaluation import Evaluation
from asyougo_experiments.intervals import Interval
from asyougo_experiments.studies.paper.figures import LABELS
from asyougo_experiments.studies.paper.runs import EARLY_STEPS, STEPS
from asyougo_gym import Scenario
from asyougo_gym.solver import choose_max_hop, solve

HEADER = "Result", "Paper", "Ours", "Test", "Verdict"
_EXACT, _SIMULATED, _CLOSE = 0.01, 0.02, 0.1  # relative tolerances; the last is the paper's own
_TARGETS = {"value": 1.85, "power_mw": 0.4223, "outage": 0.00441, "hop": 2.2857}
_ADAPTIVE_AT_END = {
    "value": 1.8479,
    "outage_price": 124.89,
    "relay_price": 2.01,
    "power_mw": 0.4222,
    "outage": 0.04403,
    "hop": 2.2852,
}


class Claim(NamedTuple):
    """One number that the paper reports, and whether it holds in our runs.

    Attributes:
        figure: The result's name: its case and metric, with any unit.
        printed: The paper's value.
        ours: Our value.
        low: The lower end of its 95% confidence interval, or `ours` if that is exact.
        high: The upper end.
        test: The condition that `ours` must meet, in words.
        holds: Whether it meets it.
    """

    figure: str
    printed: float
    ours: float
    low: float
    high: float
    test: str
    holds: bool

    def cells(self) -> list[str]:
        """The claim as a row of text."""
        error = f" ± {self.high - self.ours:.2g}" if self.high > self.ours else ""
        verdict = "holds" if self.holds else "does not hold"
        return [self.figure, f"{self.printed:g}", f"{self.ours:.4g}{error}", self.test, verdict]


def _near(figure: str, printed: float, ours: Interval[float] | float, tolerance: float) -> Claim:
    mean, low, high = ours if isinstance(ours, Interval) else (ours, ours, ours)
    holds = abs(mean / printed - 1) <= tolerance
    return Claim(figure, printed, mean, low, high, f"within {tolerance:.0%}", holds)


def check_claims(walks: dict[str, Evaluation]) -> list[Claim]:
    """Check every reported number against the results of `run_cases`."""
    best = solve()
    exact = {"value": best.cost, "power_mw": best.power_mw, "outage": best.outage, "hop": best.hop}
    claims = [_near("max_hop by the 20% rule", 5, choose_max_hop(Scenario()), 0)]
    claims += [_near(f"OAYG: {LABELS[key]}", _TARGETS[key], exact[key], _EXACT) for key in exact]
    claims.append(_near("OAYG: outage per hop", 0.0101, best.outage * best.hop, _EXACT))

    def simulated(case: str, key: str, step: int, printed: float, tolerance: float) -> None:
        name = f"{case}: {LABELS[key]} at step {step:,}"
        claims.append(_near(name, printed, walks[case].at(key, step), tolerance))

    for case in sorted(name for name in walks if name.startswith("OAYGL")):
        simulated(case, "value", EARLY_STEPS, _TARGETS["value"], _CLOSE)
    for key, printed in _ADAPTIVE_AT_END.items():
        simulated("OAYGAL 1", key, STEPS, printed, _SIMULATED)
    for case, step in ("OAYGAL 2", STEPS), ("OAYGAL 1", 100), ("OAYGAL 2", 100):
        for key in ("power_mw", "outage", "hop"):
            simulated(case, key, step, _TARGETS[key], _CLOSE)
    for case in "FPWU 3", "FPWU 4":
        shares = walks[case].overshoot(Scenario(**BUDGETS))
        key, limits = max(shares, key=lambda key: shares[key].mean), BUDGETS.values()
        budget = round(dict(zip(shares, limits, strict=True))[key], 4)
        ours = walks[case].at(key)
        claims.append(
            Claim(f"{case}: {key} per step", budget, *ours, "over budget", ours.low > budget)
        )
    return claims
