"""The scenario as a plan reads it, with a warning for whatever in it may mislead."""

import math
import os
import warnings

from asyougo_gym import Scenario
from asyougo_gym.scenario import BUILT_IN, ScenarioLike, as_keywords, spelt_out

DEFAULT = "lora-terrain"
_USED = {
    "powers_dbm",
    "sensitivity_dbm",
    "frequency_mhz",
    "mast_m",
    "reference_gain_db",
    "path_loss_exponent",
    "shadowing_db",
    "shadowing_samples_db",
    "step_m",
}


def read_radio(scenario: ScenarioLike) -> Scenario:
    """The scenario, whose gain at 1 m follows a changed frequency unless the gain is given too."""
    source, changes = as_keywords(scenario)
    base = Scenario.load(source)
    site = base.replace(**changes)
    ours, lora = Scenario.load(DEFAULT), Scenario.load("lora")

    if "reference_gain_db" not in changes and not _has_own_gain(source, base):
        # Free-space loss grows with the square of the frequency.
        more_loss_db = 20 * math.log10(site.frequency_mhz / ours.frequency_mhz)
        site = site.replace(reference_gain_db=site.reference_gain_db - more_loss_db)
    elif "reference_gain_db" not in changes and site.frequency_mhz != base.frequency_mhz:
        _warn(
            f"The scenario gives its own reference_gain_db, so that stays at "
            f"{site.reference_gain_db:g} dB. If it is for another frequency, set it too."
        )

    if site.path_loss_exponent not in (ours.path_loss_exponent, lora.path_loss_exponent):
        _warn(
            "A path-loss exponent that was fitted to a survey already includes some of the land's "
            "loss. If this scenario's was, the plan counts that loss twice, and may ask for more "
            "relays than you need."
        )

    # A saved scenario spells out every field, so only those that it changes count as set.
    usual = Scenario(), lora
    changed = {name for name, value in site if all(value != getattr(each, name) for each in usual)}
    if unused := sorted((changed | changes.keys()) - _USED):
        limit = " To limit the number of hops, give --relays." if "max_hop" in unused else ""
        _warn(f"These fields are set, and play no part in a plan: {', '.join(unused)}.{limit}")
    return site


def _has_own_gain(source: ScenarioLike, loaded: Scenario) -> bool:
    """Whether the user gave the gain, and did not take it from a built-in scenario."""
    if isinstance(source, str | os.PathLike):
        return source not in BUILT_IN and "reference_gain_db" in spelt_out(loaded)
    # An object does not remember which of its fields were inherited.
    built_in = {Scenario.load(name).reference_gain_db for name in BUILT_IN}
    return loaded.reference_gain_db not in built_in


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
