"""Builds the advice, warnings and summary that a walker is given, as plain dicts."""

import math
from typing import Any

from asyougo_experiments.field.walk import safeguards, signals
from asyougo_experiments.field.walk.chain import LaidChain, Stop
from asyougo_gym.routes import BROKEN
from asyougo_gym.scenario import MAX_HOP, VARIABLE

_POOR = 0.1  # an outage
_MUCH_BETTER = 4  # times less outage


def standing(chain: LaidChain) -> dict[str, Any]:
    """Where the walker is, and what is to be done there."""
    if not chain.stops:
        return {"position": 0}
    stop, scenario = chain.stops[-1], chain.scenario
    answer: dict[str, Any] = {
        "position": stop.position,
        "advice": "back" if stop.back else "place" if stop.action else "walk",
    }
    if stop.action:
        answer |= {"power_dbm": scenario.powers_dbm[stop.level], "outage": stop.outage}
    answer |= {"hop_m": stop.hop.steps * scenario.step_m, "warnings": _dangers(chain, stop)}
    if stop.action and signals.may_flatter(stop.hop.signal, scenario):
        answer["warnings"].append(
            "Lost packets have no RSSI, so this hop may be worse than one reading shows. Give "
            "several readings, or the count heard too."
        )
    if _is_forced(chain, stop):
        answer["warnings"].append(
            f"max_hop forces this relay: it allows hops of {scenario.max_hop} steps, or "
            f"{scenario.max_hop * scenario.step_m:g} m. To allow longer ones, begin a new walk "
            f"with --set max_hop=N, where N is up to {MAX_HOP}."
        )
    is_dead = not safeguards.is_sound(stop.hop)
    if is_dead:
        answer["dead"] = True
    better = _much_better(chain, stop)
    if is_dead and not better:
        better = _best_sound(chain, stop)
    if better:
        answer["better_position"] = better.position
        answer["warnings"].append(
            f"{(stop.position - better.position) * scenario.step_m:g} m back, full power lost only "
            f"{better.link.outages[-1]:.1%}. If you can, go back and place there."
        )
    elif is_dead:
        answer["warnings"].append(
            "No location since the last node can take a sound relay. Go back closer to that node, "
            "or raise the antennas, then undo and measure again. If this keeps happening, begin a "
            "new walk with a shorter step_m."
        )
    return answer


def summary(chain: LaidChain, agent: Any) -> dict[str, Any]:
    """The nodes, the delivery from end to end, the budgets, and what the agent has learned."""
    scenario, steps = chain.scenario, chain.stops[-1].position if chain.stops else 0
    nodes = [
        {
            "position": stop.position - stop.back,
            "distance_m": (stop.position - stop.back) * scenario.step_m,
            "hop_m": stop.hop.steps * scenario.step_m,
            "power_dbm": scenario.powers_dbm[stop.level],
            "outage": stop.outage,
        }
        for stop in chain.stops
        if stop.action
    ]
    spent = {"outage": sum(node["outage"] for node in nodes), "relays": len(nodes)}
    budgets = {"outage": scenario.outage_budget, "relays": scenario.relay_budget}
    return (
        standing(chain)
        | {
            "ended": bool(steps) and chain.stops[-1].is_source,
            "nodes": nodes,
            "delivery": math.prod(1 - node["outage"] for node in nodes),
            "budgets": {
                name: {"budget": budget, "spent": spent[name] / max(steps, 1)}
                for name, budget in budgets.items()
                if budget is not None
            },
            "learned": _learned(agent),
        }
        | ({"returns": sum(stop.back for stop in chain.stops)} if chain.step_back else {})
    )


def _learned(agent: Any) -> dict[str, float]:
    from asyougo_agents import Scout
    from asyougo_agents.paper.opt_as_you_go import ThresholdAgent

    if isinstance(agent, Scout):
        belief = agent.belief()
        prices = ("outage_price", "relay_price") if agent.scenario.has_budget else ()
        return {name: getattr(belief, name) for name in (*VARIABLE, *prices)}
    if isinstance(agent, ThresholdAgent) and not agent.stationary:
        names = ("outage_price", "relay_price") if agent.scenario.has_budget else ()
        prices_now = {name: float(getattr(agent, name)[0]) for name in names}
        return {"cost_per_step": float(agent.values[0, 0])} | prices_now
    return {}


def _is_forced(chain: LaidChain, stop: Stop) -> bool:
    """Whether a relay is advised, and the link is sound but as long as a hop may be."""
    at_the_limit = stop.link.steps >= chain.scenario.max_hop
    advised = stop.advice and stop.action and not stop.is_source
    return bool(advised and at_the_limit and safeguards.is_sound(stop.link))


def _dangers(chain: LaidChain, stop: Stop) -> list[str]:
    scenario, link = chain.scenario, stop.hop
    at_full = float(link.outages[-1])
    if not safeguards.is_sound(link):
        what = (
            f"A relay {'there' if stop.back else 'here'} makes a dead hop"
            if stop.action
            else "This link is dead"
        )
        return [f"{what}: even full power loses {at_full:.0%} of packets."]
    if stop.outage >= BROKEN:
        return [f"This power makes a dead hop. Full power would lose {at_full:.0%}."]
    if stop.action or not safeguards.is_fading(chain, stop):
        return []
    must = ", where a relay must go" if link.steps + 1 >= scenario.max_hop else ""
    return [f"The link is fading, and may be dead at the next location{must}."]


def _much_better(chain: LaidChain, stop: Stop) -> Stop | None:
    """The furthest location since the last node that would make a far better hop than this."""
    at_full = stop.hop.outages[-1]
    if at_full < (_POOR if stop.action else BROKEN):
        return None
    most = min(at_full / _MUCH_BETTER, _POOR)
    return next((each for each in _passed(chain, stop) if each.link.outages[-1] < most), None)


def _best_sound(chain: LaidChain, stop: Stop) -> Stop | None:
    """The location since the last node with the least outage, if its link is sound."""
    sound = [each for each in _passed(chain, stop) if safeguards.is_sound(each.link)]
    return min(sound, key=lambda each: each.link.outages[-1], default=None)


def _passed(chain: LaidChain, stop: Stop) -> list[Stop]:
    """The earlier locations since the last node where a relay may go, the latest first."""
    return [each for each in reversed(chain.stops[-stop.link.steps : -1]) if not each.barred]
