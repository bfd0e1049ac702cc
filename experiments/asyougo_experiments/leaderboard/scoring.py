"""Pools the results of an agent's jobs into its leaderboard entry: metrics with intervals."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from asyougo_experiments.leaderboard.measures.base import Measure
from asyougo_experiments.leaderboard.ranking import half_width
from asyougo_experiments.leaderboard.records import Curve, Entry, Figure, over_budgets
from asyougo_experiments.leaderboard.running.pieces import Outcome
from asyougo_experiments.leaderboard.suites.tracks import ALL_CASES as ALL_CASES
from asyougo_gym.arrays import Array

Outcomes: TypeAlias = Mapping[str, Sequence[Outcome]]
Job: TypeAlias = tuple[Any, Outcome]
"""A `Stretch` or a `LearningRun`, and how it went."""


def entry_in_track(measure: Measure, runs: Sequence[Sequence[Job]]) -> Entry:
    """An entry's results, from the jobs of each agent in it. What has no jobs was not run."""
    if not measure.track.train:
        by_seed: list[dict[str, list[Outcome]]] = [{} for _ in runs]
        for by_case, jobs in zip(by_seed, runs, strict=True):
            for stretch, outcome in jobs:
                by_case.setdefault(stretch.case, []).append(outcome)
        return make_entry(measure, *by_seed) if runs[0] else Entry(status="not run")

    (jobs,) = runs  # a learner's seeds are the track's
    by_steps = {steps: Entry(status="not run") for steps in measure.track.budgets}
    for steps in {run.steps for run, _ in jobs}:
        seeds = [(run, outcome) for run, outcome in jobs if run.steps == steps]
        # A run that has no scores is put down to its track and budget, in place of a case.
        entry = make_entry(
            measure,
            *(
                each.get("cases") or {f"{run.track} at {steps:,} steps": [each]}
                for run, each in seeds
            ),
        )
        entry.changed = sorted({name for _, each in seeds for name in each.get("changed", ())})
        by_steps[steps] = entry
    return over_budgets(by_steps)


def make_entry(measure: Measure, *runs: Outcomes) -> Entry:
    """One entry in a track.

    Args:
        measure: The track's.
        *runs: Each case's outcomes, for one agent or for each of its training seeds.
    """
    for status in ("failed", "over budget", "not applicable"):
        for number, run in enumerate(runs, 1):
            for case, parts in run.items():
                if stopped := [part for part in parts if part["status"] == status]:
                    which = f", seed {number} of {len(runs)}" if len(runs) > 1 else ""
                    where = f"In {case}{which}: " if status != "not applicable" else ""
                    return Entry(status=status, note=where + stopped[0]["note"])
    by_seed = [_by_block(measure, run) for run in runs]
    figures, curves, steps = {}, {}, measure.checkpoints
    for name, keys in by_seed[0].items():
        values = {key: np.array([run[name][key] for run in by_seed]) for key in keys}
        if (regret := values.pop("regret", None)) is not None:
            seeds = _plain(regret.mean(axis=1)) if len(runs) > 1 else []
            curves[name] = Curve(steps=steps, seeds=seeds, **_interval(regret))
            early = regret[..., steps.index(measure.suite.early)]
            values |= {"regret": regret[..., -1], "early_regret": early}
        figures[name] = {key: _figure(values[key]) for key in values}
    firsts = [next(iter(run.values()))[0] for run in runs]
    trained = [first["training_steps"] for first in firsts]
    return Entry(
        status="ok",
        exact=all(first["exact"] for first in firsts),
        training_steps=None if None in trained else max(trained),
        figures=figures.pop(ALL_CASES),
        cases=figures,
        curves=curves,
    )


def _by_block(measure: Measure, run: Outcomes) -> dict[str, dict[str, Array]]:
    """Each figure of each case, and of all cases, with a row for each block."""
    keys = next(iter(run.values()))[0]["figures"]
    cases = {case: {key: _pooled(parts, key) for key in keys} for case, parts in run.items()}
    overall = {key: np.array([case[key] for case in cases.values()]) for key in keys}
    cases[ALL_CASES] = {key: values.mean(axis=0) for key, values in overall.items()}
    if measure.track.average == "geometric":
        cases[ALL_CASES]["regret"] = geometric_mean(overall["regret"])
    return {case: measure.derive(metrics) for case, metrics in cases.items()}


def _pooled(parts: Sequence[Outcome], key: str) -> Array:
    def mean(some: Sequence[Outcome]) -> Array:
        weights = [part["paths"] for part in some]
        return np.asarray(np.average([part["figures"][key] for part in some], 0, weights))

    if "block" not in parts[0]:
        return mean(parts)
    blocks = sorted({part["block"] for part in parts})
    return np.array([mean([part for part in parts if part["block"] == each]) for each in blocks])


def geometric_mean(regrets: Array) -> Array:
    """Values for each block, whose mean is `G = exp(mean of log(1 + m)) - 1` over the cases.

    `m` is a case's mean regret. The 1 keeps a case with next to no regret from deciding alone.
    Block `b` gets `G + (1 + G) * mean of (regret[b] - m) / (1 + m)`, by the delta method.

    Args:
        regrets: Shape `(cases, blocks, ...)`.

    Returns:
        Shape `(blocks, ...)`.
    """
    means = regrets.mean(axis=1, keepdims=True)
    overall = np.expm1(np.log1p(means).mean(axis=0))
    return np.asarray(overall + (1 + overall) * ((regrets - means) / (1 + means)).mean(axis=0))


def _plain(values: Array) -> Any:
    """Nine digits, which keeps files short and drops the rounding that varies with BLAS."""
    return np.vectorize(lambda value: float(f"{value:.9g}"))(values).tolist()


def _interval(values: Array) -> dict[str, Any]:
    """From values by seed and block. The two half-widths add in squares."""
    blocks = values.mean(axis=0)
    mean, half = blocks.mean(axis=0), np.hypot(half_width(blocks), half_width(values.mean(axis=1)))
    return {"mean": _plain(mean), "low": _plain(mean - half), "high": _plain(mean + half)}


def _figure(values: Array) -> Figure:
    seeds = _plain(values.mean(axis=1)) if len(values) > 1 else []
    return Figure(blocks=_plain(values.mean(axis=0)), seeds=seeds, **_interval(values))
