"""Choose step sizes for the paper's learners on one seed, and report the winners on another."""

import itertools
from functools import partial

from joblib import Parallel, delayed

from asyougo_agents import OptAsYouGoAdaptiveLearning, OptAsYouGoLearning, StepSize
from asyougo_experiments.cases import BUDGETS, GUESSES, START_PRICES
from asyougo_experiments.evaluation import evaluate
from asyougo_gym import Scenario

TUNING = {"seed": 1000, "paths": 400}
REPORTING = {"seed": 0, "paths": 2000}


def value_steps(decays, firsts, delays):
    """Schedules by their decay, their first step and how long they stay near it."""
    return [
        StepSize(round(first * (1 + delay) ** decay, 2), decay, delay)
        for decay, first, delay in itertools.product(decays, firsts, delays)
    ]


def walk(learner, world, start, run, steps):
    beliefs = [world.replace(**guess, **start) for guess in GUESSES.values()]
    return [evaluate(learner(belief, *steps), world, **run) for belief in beliefs]


def compare(learner, world, start, family):
    run = partial(walk, learner, world, start)
    walks = Parallel(-1)(delayed(run)(TUNING, steps) for steps in family)
    regrets = [sum(case.at("regret").mean for case in cases) / len(cases) for cases in walks]
    ranked = sorted(zip(regrets, family, strict=True), key=lambda pair: pair[0])
    print(f"{learner.__name__}: best of {len(family)}, by mean regret over the two cases")
    for regret, steps in ranked[:5]:
        print(f"  {regret:.1f}", *steps)
    for name, steps in {"default": (), "best": ranked[0][1]}.items():
        for number, case in zip(GUESSES, run(REPORTING, steps), strict=True):
            over = {key: f"{value.mean:+.1%}" for key, value in case.overshoot(world).items()}
            early, late = case.at("regret", 100).mean, case.at("regret").mean
            print(f"  {name}, case {number}: regret {early:.1f} / {late:.1f}", over or "")


if __name__ == "__main__":
    family = value_steps((0.55, 0.7, 0.85, 1), (1, 0.6, 0.35), (0, 3, 10, 30))
    compare(OptAsYouGoLearning, Scenario(), {}, [(step,) for step in family])
    # Prices must move on a slower timescale than V, so their steps decay faster.
    family = [
        (step, StepSize(outage, decay), StepSize(relay, decay))
        for step in value_steps((0.55, 0.7, 0.85), (1, 0.6), (0, 5))
        for outage, relay, decay in itertools.product((30, 100, 300), (0.3, 1), (0.8, 1))
        if decay > step.decay
    ]
    compare(OptAsYouGoAdaptiveLearning, Scenario(**BUDGETS), START_PRICES, family)
