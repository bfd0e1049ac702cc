"""The channel model that agents assume (their "belief") at the start of a replay."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from asyougo_experiments.evaluation import believe
from asyougo_experiments.field.survey.fitting.correlation import INDEPENDENT_M
from asyougo_gym import Scenario
from asyougo_gym.physics import channel

_LEVEL = {"reference_gain_db", "step_m", "sensitivity_dbm"}


def starting_belief(world: Scenario, guess: Mapping[str, Any]) -> tuple[Scenario, str]:
    """The agents' assumed model, as a scenario and in words.

    It is `world` with the fields of `guess` replaced. But the forest's path loss makes every link
    of a few metres perfect. So if no other signal level is given, short steps get the margins of
    the forest's steps.
    """
    forest, belief = Scenario(), believe(world, **guess)
    has_level = _LEVEL & set(guess) or world.reference_gain_db != forest.reference_gain_db
    source = "the scenario's channel"
    if world.step_m < INDEPENDENT_M and not has_level:
        there = belief.replace(step_m=forest.step_m, sensitivity_dbm=forest.sensitivity_dbm)
        shift_db = _first_margin_db(there) - _first_margin_db(belief)
        belief = believe(belief, reference_gain_db=belief.reference_gain_db + shift_db)
        source = "the forest's margins, step for step"
    if guess:
        source += ", with your guesses"
    return belief, (
        f"{source}: {_first_margin_db(belief):z.1f} dB at one "
        f"step, exponent {belief.path_loss_exponent:.3g}, shadowing "
        + ("from samples" if belief.shadowing_samples_db else f"{belief.shadowing_db:.3g} dB")
    )


def _first_margin_db(scenario: Scenario) -> float:
    """The median margin of a link one step long, when sending at 0 dBm."""
    return float(channel.median_margin_db(scenario, np.ones(1))[0])
