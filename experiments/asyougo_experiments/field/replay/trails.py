"""Cuts a recording into trails of equal length."""

from dataclasses import dataclass

import numpy as np

from asyougo_experiments.field.replay.reading import Recording
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.errors import whole_number
from asyougo_gym.scenario import ScenarioLike

_MOST_NAMED = 5
_MOST_LINKS = 5_000_000


@dataclass(frozen=True, eq=False)
class Cut:
    """The trails of a recording.

    Attributes:
        scenario: The radio and prices, with `step_m` as the recording has it.
        locations_m: By trail and position, the sink first.
        signal_dbm: As `Recorded` takes it, by trail, step and length.
    """

    scenario: Scenario
    locations_m: Array
    signal_dbm: Array


def cut(recording: Recording, scenario: ScenarioLike, every: int, one_way: bool) -> Cut:
    """Take every `every`-th location from each offset, up the line and then down it.

    Args:
        recording: The links.
        scenario: The radio and prices.
        every: Locations to a step. A step in metres is this times their median gap.
        one_way: Whether to walk only up the line.
    """
    scenario, metres = Scenario.load(scenario), recording.locations_m
    every = whole_number(f"With {len(metres):,} locations, --every", every, 1, len(metres) // 2)
    if len(metres) * scenario.max_hop > _MOST_LINKS:
        raise InputError(f"Locations times max_hop is over {_MOST_LINKS:,}. Lower either.")
    ways = (1,) if one_way else (1, -1)
    lines = [np.arange(offset, len(metres), every) for offset in range(every)]
    trails = np.array([line[::way][: len(metres) // every] for way in ways for line in lines])
    back = np.arange(1, trails.shape[1])[:, None] - np.arange(1, scenario.max_hop + 1)
    senders, receivers = np.broadcast_arrays(trails[:, 1:, None], trails[:, back.clip(0)])
    signal_dbm = np.where(back < 0, -np.inf, recording.between(senders, receivers))
    if (missing := np.isnan(signal_dbm)).any():
        raise _missing(recording, metres[senders[missing]], metres[receivers[missing]], missing)
    step_m = float(f"{every * np.median(np.diff(metres)):.9g}")
    return Cut(scenario.replace(step_m=step_m), metres[trails], signal_dbm)


def _missing(recording: Recording, from_m: Array, to_m: Array, missing: Array) -> InputError:
    pairs = zip(from_m[:_MOST_NAMED], to_m, strict=False)
    named = ", ".join(f"from {start:.10g} m to {end:.10g} m" for start, end in pairs)
    fixes = ["Add a row for each, with a blank signal if it was never heard"]
    if reach := int(missing.any(axis=(0, 1)).argmax()):
        fixes.append(f"pass --set max_hop={reach}")
    if (from_m < to_m).all():
        fixes.append("pass --one-way")
    left_out = "; ".join(f"{count:,} {why}" for why, count in recording.left_out.items())
    left_out = left_out and f" Left out: {left_out}."
    if len(from_m) > _MOST_NAMED:
        named += " and more"
    return InputError(
        f"The trails need {len(from_m):,} pair(s) missing from the table: {named}. "
        f"{', or '.join(fixes)}.{left_out}"
    )
