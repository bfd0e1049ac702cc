"""The tracks and test cases of a suite, in full, as a leaderboard records them."""

from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, model_serializer

from asyougo_gym import Scenario
from asyougo_gym.problems import AS_YOU_GO

ALL_CASES = "all cases"  # the name of the average over a track's cases

Metric: TypeAlias = Literal[
    "regret",
    "early_regret",
    "gap",
    "cost",
    "over_planned",
    "broken",
    "power_mw",
    "power_gap",
    "over_optimum",
]
"""What a track can rank by. Lower is better in each."""


class _Record(BaseModel):
    """Frozen, and written without the keys that only some suites set."""

    model_config = ConfigDict(frozen=True)

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: Any) -> dict[str, Any]:
        fields = dump(self).items()
        return {
            key: value for key, value in fields if value or key not in ("land", "paths", "train")
        }


class Case(_Record):
    """One test case. Every scenario is spelt out, so it needs no other file.

    Attributes:
        world: The environment's true scenario.
        belief: The agents' assumed model, or None for the world without its variation.
        guess: Fields that are replaced in that model.
        draw: Whether the episodes are shared among channel parameters that are drawn from the
            seed (`terrains`), or among such channels with constraints of their own (`budgets`).
        land: What the world's land is known by, if it is a file: a hash of its content.
    """

    world: Scenario
    belief: Scenario | None = None
    guess: dict[str, object] = {}
    draw: Literal["terrains", "budgets"] | None = None
    land: str | None = None


class Train(_Record):
    """How the learners of a track are trained.

    Attributes:
        steps: The budgets, ascending. Each is a run of its own.
        seeds: How many runs each budget has.
        world: The training scenario.
        land: As for a `Case`.
    """

    steps: list[int] = Field(min_length=1)
    seeds: int
    world: Scenario
    land: str | None = None


class Track(_Record):
    """One ranking, over one or more test cases.

    Attributes:
        title: Its table's heading.
        note: What stands under the heading.
        rank_by: The metric that ranks the agents.
        env: The Gymnasium environment id.
        average: How the cases' regrets are averaged. Other metrics take the arithmetic mean.
        cases: By name.
        paths: Episodes for each of them, if not the suite's number.
        train: Makes it a track of learners, and not of finished agents.
    """

    title: str
    note: str = ""
    rank_by: Metric
    env: str = AS_YOU_GO
    average: Literal["arithmetic", "geometric"] = "arithmetic"
    cases: dict[str, Case] = Field(min_length=1)
    paths: int | None = None
    train: Train | None = None

    @property
    def budgets(self) -> list[int]:
        """The training steps at which learners are ranked. A track of agents has none."""
        return self.train.steps if self.train else []

    def lands(self) -> list[Case | Train]:
        """Its cases and its training, where their land is a file."""
        return [each for each in (*self.cases.values(), self.train) if each and each.land]
