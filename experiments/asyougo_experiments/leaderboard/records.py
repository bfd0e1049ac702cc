"""The records that a leaderboard is made of: metrics, regret curves and each agent's entry."""

from typing import Any, Literal, Self, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, model_serializer, model_validator

from asyougo_agents.knowledge import Level

_LATER = "seeds", "by_steps", "changed", "knows", "stored"


class Record(BaseModel):
    """Stored data, in which every number is finite."""

    model_config = ConfigDict(allow_inf_nan=False)


class _Sparse(Record):
    """A record that leaves out the empty fields that format 1 did not have."""

    @model_serializer(mode="wrap")
    def _without_empty(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value or key not in _LATER}


class Figure(_Sparse):
    """One metric: its mean, its 95% confidence interval, and the samples behind them.

    Attributes:
        mean: The mean over the episodes and any training seeds.
        low: The interval's lower end.
        high: Its upper end.
        blocks: The value on each block (group) of episodes. Ranks compare agents block by block.
        seeds: The mean of each training seed, if there are several.
    """

    mean: float
    low: float
    high: float
    blocks: list[float]
    seeds: list[float] = []


class Curve(_Sparse):
    """Cumulative regret against environment steps.

    Attributes:
        steps: The steps at which it was recorded.
        mean: The mean regret at each, in mW.
        low: The lower ends of the 95% confidence intervals.
        high: The upper ends.
        seeds: The mean regrets of each training seed, if there are several.
    """

    steps: list[int]
    mean: list[float]
    low: list[float]
    high: list[float]
    seeds: list[list[float]] = []

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        lists = self.mean, self.low, self.high, *self.seeds
        if any(len(values) != len(self.steps) for values in lists):
            raise ValueError("its lists differ in length")
        return self


class Entry(_Sparse):
    """One agent's results in one track, or a learner's at one budget.

    A learner's entry for a whole track has only `by_steps`, and a `status` that sums those up.

    Attributes:
        status: Only an entry that is `ok` has metrics.
        note: Why the agent failed, or does not apply, or went over its budget.
        rank: Shared by agents that are statistically tied. `optimal` has none.
        early_rank: The rank by early regret, where regret is measured.
        keeps_budgets: Whether it meets the constraints, where there are any.
        exact: Whether it was evaluated exactly, without simulation.
        training_steps: The most that any of its seeds took, if the agent reports them.
        figures: The metrics over all test cases, by name.
        cases: The metrics of each test case.
        curves: The regret curve of each test case, and of all together.
        by_steps: A learner's entry for each budget of training steps.
        changed: The fields of the training scenario that a learner changed, as for a curriculum.
    """

    status: Literal["ok", "failed", "over budget", "not run", "not applicable"]
    note: str = ""
    rank: int | None = None
    early_rank: int | None = None
    keeps_budgets: bool | None = None
    exact: bool = False
    training_steps: int | None = None
    figures: dict[str, Figure] = {}
    cases: dict[str, dict[str, Figure]] = {}
    curves: dict[str, Curve] = {}
    by_steps: dict[int, "Entry"] = {}
    changed: list[str] = []

    @property
    def parts(self) -> list["Entry"]:
        """The entries that have its results: a learner's for each budget, or else itself."""
        return list(self.by_steps.values()) or [self]

    def blocks(self, figure: str) -> np.ndarray:
        """The metric named `figure` on each block of episodes, over all cases: `(blocks,)`."""
        return np.array(self.figures[figure].blocks)

    @property
    def seeds(self) -> int:
        """How many training seeds its metrics cover."""
        return max(
            [1, *(len(figure.seeds) for part in self.parts for figure in part.figures.values())]
        )


def over_budgets(by_steps: dict[int, Entry]) -> Entry:
    """A learner's entry in a track, from those of its budgets."""
    order = get_args(Entry.model_fields["status"].annotation)
    first = min(by_steps.values(), key=lambda entry: order.index(entry.status))
    return Entry(status=first.status, note=first.note, by_steps=by_steps)


def filled_in(entry: Entry, other: Entry) -> Entry:
    """The entry, with what it did not run taken from the `other`, of the same agent and track."""
    if entry.by_steps:
        pairs = entry.by_steps.items()
        return over_budgets({steps: filled_in(own, other.by_steps[steps]) for steps, own in pairs})
    return other if entry.status == "not run" else entry


class Origin(_Sparse):
    """Where an agent's results came from.

    Attributes:
        source: Fingerprints (hashes) of the agent's files and of AsYouGo's.
        versions: The versions of Python and the libraries.
        knows: What it says that it was told, if it says.
        stored: Whether they came with AsYouGo, and were not run for this leaderboard.
    """

    source: str
    versions: dict[str, str]
    knows: Level | None = None
    stored: bool = False
