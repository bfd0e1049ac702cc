"""The scenario as a plan reads it, with a warning for whatever in it may mislead."""

import math
import os
import warnings

from asyougo_gym import Scenario
from asyougo_gym.scenario import BUILT_IN, ScenarioLike, as_keywords, spelt_out

DEFAULT = "lora-terrain"
_NEEDED = {"powers_dbm", "sensitivity_dbm", "reference_gain_db", "path_loss_exponent"}
_USED = _NEEDED | {"frequency_mhz", "mast_m", "shadowing_db", "shadowing_samples_db", "step_m"}
_SHALLOW_EXPONENT = 3  # a steeper line may well pass above 0 dB at 1 m, where nobody measured


def read_radio(scenario: ScenarioLike) -> Scenario:
    """The scenario, whose gain at 1 m follows a changed frequency unless the gain is given too."""
    source, changes = as_keywords(scenario)
    base = Scenario.load(source)
    site = base.replace(**changes)

    if "reference_gain_db" not in changes and not _has_own_gain(source, base):
        # Free-space loss grows with the square of the frequency.
        more_loss_db = 20 * math.log10(site.frequency_mhz / Scenario().frequency_mhz)
        site = site.replace(reference_gain_db=site.reference_gain_db - more_loss_db)
    elif "reference_gain_db" not in changes and site.frequency_mhz != base.frequency_mhz:
        _warn(
            f"The scenario gives its own reference_gain_db, so that stays at "
            f"{site.reference_gain_db:g} dB. If it is for another frequency, set it too."
        )

    is_file = isinstance(source, str | os.PathLike) and source not in BUILT_IN
    if is_file and (missing := sorted(_NEEDED - spelt_out(base).keys() - changes.keys())):
        _warn(
            f"{source} does not give {', '.join(missing)}, so the plan has the paper's, which are "
            "for a short-range radio in a forest. Add yours."
        )
    _warn_of_doubts(site, set(changes))
    return site


def _warn_of_doubts(site: Scenario, given: set[str]) -> None:
    ours, lora = Scenario.load(DEFAULT), Scenario.load("lora")
    if site.reference_gain_db > 0 and site.path_loss_exponent < _SHALLOW_EXPONENT:
        _warn(
            f"A gain of {site.reference_gain_db:+.1f} dB at 1 m is far better than any ordinary "
            "link's. Check the sign of reference_gain_db, and that frequency_mhz is in MHz."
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
    if unused := sorted((changed | given) - _USED):
        limit = " To limit the number of hops, give --relays." if "max_hop" in unused else ""
        _warn(f"These fields are set, and play no part in a plan: {', '.join(unused)}.{limit}")


def _has_own_gain(source: ScenarioLike, loaded: Scenario) -> bool:
    """Whether the user gave the gain, and did not take it from a built-in scenario."""
    if isinstance(source, str | os.PathLike):
        return source not in BUILT_IN and "reference_gain_db" in spelt_out(loaded)
    # An object does not remember which of its fields were inherited.
    built_in = {Scenario.load(name).reference_gain_db for name in BUILT_IN}
    return loaded.reference_gain_db not in built_in


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)
