"""The student's regrets. Usage: student.py FILE..., one for each training seed"""

import statistics
import sys
import tempfile

from timing import ratio

from asyougo_experiments.evaluation import evaluate
from asyougo_experiments.leaderboard import run_leaderboard


def speed(agent):
    return lambda: len(evaluate(agent, "correlated", paths=300, steps=500).totals)


if __name__ == "__main__":
    files, rows = sys.argv[1:] or ["student"], {}
    for suite in "field", "hills":
        with tempfile.TemporaryDirectory() as folder:
            scores = run_leaderboard(files, folder, suite=suite, only=True).scores
        for file in files:
            if suite == "hills":
                found = scores["forward"][file].figures
                figures = {f"hills, {key}": found[key] for key in ("over_planned", "broken")}
            else:
                figures = {
                    case: each["regret"] for case, each in scores["unknown"][file].cases.items()
                }
            for name, figure in figures.items():
                rows.setdefault(name, []).append(figure.mean)
    for name, means in rows.items():
        print(
            "", name, *(f"{each:.4g}" for each in (statistics.median(means), *means)), "", sep=" | "
        )
    print(f"It walks {ratio(speed(files[0]), speed('scout'), 3):.1f} times as fast as scout.")
