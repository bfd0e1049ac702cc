"""The records that a leaderboard is made of: metrics, regret curves and each agent's entry."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_serializer, model_validator


class Record(BaseModel):
    """Stored data, in which every number is finite."""

    model_config = ConfigDict(allow_inf_nan=False)


class _BySeed(Record):
    """A record whose `seeds` are written only if there are several, as format 1 had none."""

    @model_serializer(mode="wrap")
    def _without_empty_seeds(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key != "seeds" or value}


class Figure(_BySeed):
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


class Curve(_BySeed):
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


class Entry(Record):
    """One agent's results in one track.

    Attributes:
        status: Only an entry that is `ok` has metrics.
        note: Why the agent failed, or does not apply.
        rank: Shared by agents that are statistically tied. `optimal` has none.
        early_rank: The rank by early regret, where regret is measured.
        keeps_budgets: Whether it meets the constraints, where there are any.
        exact: Whether it was evaluated exactly, without simulation.
        training_steps: The most that any of its seeds took, if the agent reports them.
        figures: The metrics over all test cases, by name.
        cases: The metrics of each test case.
        curves: The regret curve of each test case, and of all together.
    """

    status: Literal["ok", "not applicable", "failed"]
    note: str = ""
    rank: int | None = None
    early_rank: int | None = None
    keeps_budgets: bool | None = None
    exact: bool = False
    training_steps: int | None = None
    figures: dict[str, Figure] = {}
    cases: dict[str, dict[str, Figure]] = {}
    curves: dict[str, Curve] = {}

    def blocks(self, figure: str) -> np.ndarray:
        """The metric named `figure` on each block of episodes, over all cases: `(blocks,)`."""
        return np.array(self.figures[figure].blocks)

    @property
    def seeds(self) -> int:
        """How many training seeds its metrics cover."""
        return max([1, *(len(figure.seeds) for figure in self.figures.values())])


class Origin(Record):
    """Where an agent's results came from.

    Attributes:
        source: Fingerprints (hashes) of the agent's files and of AsYouGo's.
        versions: The versions of Python and the libraries.
    """

    source: str
    versions: dict[str, str]
