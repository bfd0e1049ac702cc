"""The parts that a board is made of."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_serializer, model_validator


class Record(BaseModel):
    """Stored data, in which every number is finite."""

    model_config = ConfigDict(allow_inf_nan=False)


class Figure(Record):
    """A mean with its 95% interval, and each block's value, which ranks are made from.

    Attributes:
        mean: Over the trails and any training seeds.
        low: The interval's lower end.
        high: Its upper end.
        blocks: The value on each block of trails.
        seeds: The mean of each training seed, if there are several.
    """

    mean: float
    low: float
    high: float
    blocks: list[float]
    seeds: list[float] = []

    @model_serializer(mode="wrap")
    def _as_format_1(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key != "seeds" or value}


class Curve(Record):
    """Regret so far, along the trail.

    Attributes:
        steps: Where it was taken.
        mean: Its mean at each.
        low: The lower ends of the 95% intervals.
        high: The upper ends.
    """

    steps: list[int]
    mean: list[float]
    low: list[float]
    high: list[float]

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if len({len(values) for _, values in self}) > 1:
            raise ValueError("its lists differ in length")
        return self


class Entry(Record):
    """One agent in one track.

    Attributes:
        status: Only an entry that is `ok` has figures.
        note: Why it failed, or does not apply.
        rank: Shared by agents that cannot be told apart. `optimal` has none.
        early_rank: The rank by early regret, in the unknown track.
        keeps_budgets: Whether it does, in the budgets track.
        exact: Whether it was scored without simulation.
        training_steps: If the agent tells them; the most that any of its seeds took.
        figures: Over all cases, by name.
        cases: The figures of each case.
        curves: Regret in each case, and in all.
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
        """A figure over all cases, with shape `(blocks,)`."""
        return np.array(self.figures[figure].blocks)

    @property
    def seeds(self) -> int:
        """How many training seeds its figures cover."""
        return max([1, *(len(figure.seeds) for figure in self.figures.values())])


class Origin(Record):
    """What made an agent's scores.

    Attributes:
        source: Fingerprints of the agent and of AsYouGo.
        versions: Of Python and the libraries.
    """

    source: str
    versions: dict[str, str]
