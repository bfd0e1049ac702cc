"""A plan in words and tables, or as JSON."""

import math
from dataclasses import asdict
from itertools import groupby
from typing import Any

from asyougo_experiments.cli.output import line, paragraph, table
from asyougo_experiments.field.plan import Hop, Plan
from asyougo_experiments.field.plan.coverage import HAND_HEIGHT_M
from asyougo_experiments.field.plan.result import FORECAST, node_names, percent

# A stock for someone who checks each hop. benchmarks/checking.py simulates how it does.
_FEW_WEAK_HOPS = 0.5
_RELAYS_MORE = 2
_MOST_GAPS = 10  # that are listed
_EVERY_ROW_UP_TO = 20  # relays. Beyond that the table has every tenth


def as_json(plan: Plan) -> dict[str, Any]:
    return {
        "length_m": plan.length_m,
        "nodes": [asdict(node) for node in plan.nodes],
        "hops": [asdict(hop) for hop in plan.hops],
        "delivery": plan.delivery,
        "met": plan.met,
        "weakest_hop": plan.weakest_hop,
        "by_relays": [
            {"relays": relays, "delivery": delivery, "weak_hops": plan.weak_hops[relays]}
            for relays, delivery in enumerate(plan.by_relays)
        ],
        "may_lose": plan.may_lose,
        "covered": plan.covered,
        "gaps": [asdict(gap) for gap in plan.gaps],
        "warnings": plan.warnings,
    }


def show(plan: Plan, stock: int | None, retries: int, error_m: float) -> None:
    paragraph(_verdict(plan, stock))
    paragraph(_reach(plan))
    _show_chain(plan)
    table(("relays", "best delivery", "weak hops"), _by_relays(plan), left=())
    _show_check(plan)
    line()
    site = plan.scenario
    paragraph(
        f"Delivery is the expected share of packets that arrive, with {retries} retries a hop and "
        f"{error_m:g} m of error in the elevations."
    )
    paragraph(
        f"The radio sends {site.powers_dbm[-1]:g} dBm at {site.frequency_mhz:g} MHz, with a gain "
        f"of {site.reference_gain_db:.1f} dB at 1 m, and hears down to {site.sensitivity_dbm:g} "
        f"dBm. A relay may stand every {site.step_m:g} m of the track's {plan._route.track_m:,.0f}."
    )
    paragraph(FORECAST)


def _verdict(plan: Plan, stock: int | None) -> str:
    target = f"{100 * plan.target:g}%"
    chain = f"{plan.relays} relay(s) deliver {percent(plan.delivery)}"
    if plan.met:
        fewest = next(n for n, share in enumerate(plan.by_relays) if share >= plan.target)
        enough = f" {fewest} would be enough." if fewest < plan.relays else ""
        return f"The target of {target} is met: {chain}.{enough}"
    if stock is None:
        remedy = (
            "No more would help: try higher masts (mast_m), more places for relays (step_m, "
            "--avoid-m) or more retries."
        )
    else:
        remedy = "Leave out --relays to see how many it needs."
    return f"The target of {target} is NOT met: at best, {chain}. {remedy}"


def _reach(plan: Plan) -> str:
    radio = f"A radio held at {HAND_HEIGHT_M:g} m reaches a node from"
    if not plan.gaps:
        return f"{radio} all of the route."
    longest = sorted(plan.gaps, key=lambda gap: gap.from_m - gap.to_m)[:_MOST_GAPS]
    listed = [f"{gap.from_m:,.0f} to {gap.to_m:,.0f} m" for gap in plan.gaps if gap in longest]
    if others := len(plan.gaps) - len(longest):
        listed.append(f"and {others} shorter gap(s)")
    return f"{radio} {percent(plan.covered)} of the route. Out of reach: {'; '.join(listed)}."


def _show_chain(plan: Plan) -> None:
    names = node_names(plan)
    table(
        ("node", "along (m)", "latitude", "longitude", "elevation (m)", "mast (m)"),
        [
            (
                name,
                f"{node.along_m:,.0f}",
                f"{node.lat:z.6f}",
                f"{node.lon:z.6f}",
                f"{node.elevation_m:z,.0f}",
                f"{node.mast_m:g}",
            )
            for name, node in zip(names, plan.nodes, strict=True)
        ],
    )
    paragraph("'along' follows the track. A hop is the straight line from one node to the next.")
    table(
        ("hop to", "length (m)", "signal (dBm)", "90% interval", "blocked", "delivers"),
        [(name, *_hop_cells(hop)) for name, hop in zip(names[1:], plan.hops, strict=True)],
    )
    weakest = plan.weakest_hop
    paragraph(
        f"The weakest is hop {weakest}, from {names[weakest - 1]} to {names[weakest]}: "
        f"{percent(plan.hops[weakest - 1].delivery)}."
    )


def _hop_cells(hop: Hop) -> tuple[str, ...]:
    signal: tuple[str, ...] = "off the map", "", ""
    if hop.signal_dbm is not None:
        signal = (
            f"{hop.signal_dbm:z.0f}",
            f"{hop.signal_low_dbm:z.0f} to {hop.signal_high_dbm:z.0f}",
            "yes" if hop.blocked else "no",
        )
    return f"{hop.length_m:,.0f}", *signal, percent(hop.delivery)


def _show_check(plan: Plan) -> None:
    paragraph(
        "Check each hop as you lay it: send 100 packets at full power, with no retries. It may "
        f"lose {plan.may_lose}. If it loses more, walk back until it passes, and place the relay "
        "there. Then plan the rest, with that place as --from-m, --to-m "
        f"{plan.nodes[-1].along_m:.0f}, and the --relays that are left."
    )
    advice = (
        "'weak hops' is how many hops are expected to fail that check. If you check, a smaller "
        f"stock may do: take the first row with at most {_FEW_WEAK_HOPS:g} weak hops, and "
        f"{_RELAYS_MORE} relays more."
    )
    stock = _checked_stock(plan)
    if stock < plan.relays:
        paragraph(
            f"{advice} Here that is --relays {stock}. Its forecast is for unchecked hops, and may "
            "miss the target."
        )
    elif stock < math.inf:
        paragraph(f"{advice} Here that saves none, so keep to {plan.relays}.")
    else:
        paragraph(f"{advice} No row here has so few.")


def _checked_stock(plan: Plan) -> float:
    for relays, weak_hops in enumerate(plan.weak_hops):
        if weak_hops is not None and round(weak_hops, 2) <= _FEW_WEAK_HOPS:
            return relays + _RELAYS_MORE
    return math.inf


def _by_relays(plan: Plan) -> list[tuple[str, ...]]:
    """A row for each number of relays, or for a run of them that would read the same."""
    cells = {
        relays: (percent(plan.by_relays[relays]), f"{weak_hops:.2f}")
        for relays, weak_hops in enumerate(plan.weak_hops)
        if weak_hops is not None
    }
    of_note = {plan.relays, min(cells), max(cells), _checked_stock(plan) - _RELAYS_MORE}
    rows: list[tuple[str, ...]] = []
    for same, group in groupby(cells, cells.__getitem__):
        run = list(group)
        if any(n <= _EVERY_ROW_UP_TO or n % 10 == 0 or n in of_note for n in run):
            rows.append((f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]), *same))
    return rows
