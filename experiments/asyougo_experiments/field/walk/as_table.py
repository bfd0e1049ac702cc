"""A walk's journal, as a from-to table of the links that it measured."""

from asyougo_experiments.field.tables.formats.sheet import Sheet
from asyougo_experiments.field.walk import journal, signals
from asyougo_gym import InputError

_TITLES = ["from (m)", "to (m)", "rssi (dBm)", "tx power (dBm)"]


def recognises(sample: list[str]) -> bool:
    """Whether a file's first lines are a journal's."""
    return bool(sample) and '"journal"' in sample[0] and '"asyougo walk"' in sample[0]


def read(text: str) -> Sheet:
    """The links that were not undone. Counts alone give no strength, and are left out."""
    if not (found := journal.read(text.encode())):
        raise InputError("This journal holds no walk yet.")
    scenario, rows = found.chain.scenario, []
    for stop in found.chain.stops:
        for link in stop.links:
            signal = "" if link.signal.rssi_dbm is None else f"{signals.mean_dbm(link.signal):.4f}"
            ends = ((stop.position - steps) * scenario.step_m for steps in (link.steps, 0))
            signal = "counted packets" if link.signal.heard and not signal else signal
            rows.append(
                [*(f"{end_m:.4f}" for end_m in ends), signal, f"{scenario.powers_dbm[-1]:g}"]
            )
    return Sheet("", iter(rows), titles=_TITLES)
