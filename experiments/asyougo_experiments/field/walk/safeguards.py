"""Overrules advice that would break the chain, whatever the agent, the prices and the budgets.

A link is *sound* if at full power it loses under `BROKEN` of its packets, and otherwise *dead*.
The walker's warnings rest on the same tests, so that the advice and the warnings agree.
"""

from dataclasses import replace

import numpy as np

from asyougo_experiments.field.walk.chain import LaidChain, Link, Stop
from asyougo_experiments.prices import has_relay_budget_alone
from asyougo_gym.physics import channel
from asyougo_gym.routes import BROKEN

_FADED = BROKEN / 2  # an expected outage, from which a few dB of shadowing make a link dead
# How far a link is under the scenario's line, in standard deviations of shadowing.
_LOW = 0.5  # two such links in a row are taken for a fade
_BEYOND_CHANCE = 3  # so is one such link


def is_sound(link: Link) -> bool:
    """Whether full power makes a hop of this link that does not break the chain."""
    return bool(link.outages[-1] < BROKEN)


def is_fading(chain: LaidChain, stop: Stop) -> bool:
    """Whether the link may be dead one step on, with no stepping back to here."""
    if chain.step_back and not stop.barred:
        return False
    next_db = channel.median_margin_db(chain.scenario, np.array([stop.link.steps + 1]))
    if not _is_lone_dip(chain, stop):
        next_db -= _shortfall_db(chain, stop.link)
    return bool(channel.level_outages(next_db, chain.tariff.powers_mw)[0, -1] >= _FADED)


def safe_action(chain: LaidChain, stop: Stop, action: int) -> int:
    """The agent's `action` at `stop`, or a sound relay where that action risks the chain."""
    proposed = replace(stop, action=action)
    if action and is_sound(proposed.hop):
        if has_relay_budget_alone(chain.scenario):  # the agent then sees no gain in more power
            return _sound_relay(chain, stop, proposed.back)
        return with_sound_power(chain, proposed)
    # The agent would walk on, or make a dead hop.
    if is_sound(stop.link):
        if action or is_fading(chain, stop):
            return _sound_relay(chain, stop, back=False)
    elif stop.before and is_sound(stop.before):
        return _sound_relay(chain, stop, back=True)
    return action


def with_sound_power(chain: LaidChain, stop: Stop) -> int:
    """The stop's action, with more power if that turns a dead hop into a sound one."""
    if stop.outage >= BROKEN and is_sound(stop.hop):
        return _sound_relay(chain, stop, stop.back)
    return stop.action


def _is_lone_dip(chain: LaidChain, stop: Stop) -> bool:
    """Whether independent shadowing explains a weak link, so that the next should recover.

    A relay there would make a poor hop for nothing.
    """
    scenario = chain.scenario
    if scenario.hills or scenario.decorrelation_m or stop.link.steps == 1:
        return False
    previous = chain.stops[stop.number - 1].link
    was_low = _shortfall_db(chain, previous) > _LOW * scenario.shadowing_db
    shortfall_db = _shortfall_db(chain, stop.link)
    return not was_low and 0 < shortfall_db < _BEYOND_CHANCE * scenario.shadowing_db


def _shortfall_db(chain: LaidChain, link: Link) -> float:
    """How far the link is under the scenario's line of log-distance path loss."""
    return float(channel.median_margin_db(chain.scenario, np.array(link.steps))) - link.margin_db


def _sound_relay(chain: LaidChain, stop: Stop, back: bool) -> int:
    """A relay here or one step back, at the cheapest power that makes a sound hop."""
    link = stop.before if back and stop.before else stop.link
    costs = chain.tariff.hop_cost(chain.tariff.powers_mw, link.outages)
    level = int(np.where(link.outages < BROKEN, costs, np.inf).argmin())
    first_action = 1 + len(link.outages) if back else 1
    return first_action + level
