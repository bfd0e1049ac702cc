"""What a track measures and shows, by the metric that it ranks by. Each kind has a file."""

from asyougo_experiments.leaderboard.measures.base import Measure
from asyougo_experiments.leaderboard.measures.budgets import DrawnBudgets, StatedBudgets
from asyougo_experiments.leaderboard.measures.chains import Chains
from asyougo_experiments.leaderboard.measures.cost import Cost
from asyougo_experiments.leaderboard.measures.crossing import Crossing
from asyougo_experiments.leaderboard.measures.gap import Gap
from asyougo_experiments.leaderboard.measures.regret import Regret
from asyougo_experiments.leaderboard.suites.reading import at_key
from asyougo_experiments.leaderboard.suites.suite import Suite
from asyougo_experiments.leaderboard.suites.tracks import Metric

_KINDS: dict[Metric, type[Measure]] = {
    "regret": Regret,
    "early_regret": Regret,
    "gap": Gap,
    "cost": Cost,
    "over_optimum": Crossing,
    "over_planned": Chains,
    "broken": Chains,
    "power_mw": StatedBudgets,
    "power_gap": DrawnBudgets,
}


def measure_of(suite: Suite, track: str) -> Measure:
    """The measure of the track with this name."""
    rules = suite.rules.tracks[track]
    return _KINDS[rules.rank_by](suite, rules)


def check_suite(suite: Suite) -> None:
    """Refuse, before any agent runs, a test case that its track's metric does not suit."""
    for name, track in suite.rules.tracks.items():
        with at_key("tracks", name, "rank_by"):
            measure_of(suite, name).check_track()
        for case_name, case in track.cases.items():
            with at_key("tracks", name, "cases", case_name):
                measure_of(suite, name).check(case)
