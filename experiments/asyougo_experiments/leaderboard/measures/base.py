"""What every kind of track answers: how to measure an agent, and how to show the result."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from asyougo_agents import Agent
from asyougo_experiments.evaluation import log_steps
from asyougo_experiments.evaluation.evaluating import rollouts_for
from asyougo_experiments.intervals import Interval
from asyougo_experiments.leaderboard.records import Entry, Figure
from asyougo_experiments.leaderboard.suites.suite import Stretch, Suite
from asyougo_experiments.leaderboard.suites.tracks import Case, Track
from asyougo_gym import InputError
from asyougo_gym.arrays import Array
from asyougo_gym.errors import NoExactOptimum
from asyougo_gym.problems import Problem
from asyougo_gym.problems.task import Task
from asyougo_gym.solver.prices import require_optimum
from asyougo_gym.tasks import task_for

BROKEN = "A chain is broken if a hop loses half its packets or more."


class Column(NamedTuple):
    """A column of a track's table.

    Attributes:
        title: Its heading.
        text: Gives its cell for an entry that is `ok`.
        meaning: Its part of the legend, in whole sentences, for any table that shows it.
    """

    title: str
    text: Callable[[Entry], str]
    meaning: str = ""


class Measure(abc.ABC):
    """One kind of track.

    Attributes:
        titles: The metrics that every entry has, with their headings.
        percent: Those of them that are shown as percentages.
        violations: Under constraints, the metrics that say how far each is exceeded.
        least_gap: In the overview, values below this count as equally good.
        kind: Of the tasks that it measures.
        for_other_kinds: The message that refuses any other, whose id is `{env}`.
    """

    titles: ClassVar[dict[str, str]]
    percent: ClassVar[tuple[str, ...]] = ()
    violations: ClassVar[tuple[str, ...]] = ()
    least_gap: ClassVar[float] = 0.001
    kind: ClassVar[type[Task]] = Problem
    for_other_kinds = 'Under {env}, write rank_by = "over_optimum".'

    def __init__(self, suite: Suite, track: Track) -> None:
        self.suite = suite
        self.track = track

    # Measuring

    def check_track(self) -> None:
        """Refuse a track whose environment, or whose suite, this measure does not suit."""
        task = task_for({}, self.track.env)
        if not isinstance(task, self.kind):
            raise InputError(self.for_other_kinds.format(env=self.track.env))
        if not task.rollout_steps(self.suite.steps):
            raise InputError(f"It needs sizes.{self.suite.size}.steps, which is missing. Add it.")

    def check(self, case: Case) -> None:
        """Refuse a test case that cannot be measured this way."""
        if case.world.has_budget or case.draw == "budgets":
            raise InputError(
                f"It has budgets, which rank_by = {self.track.rank_by!r} would ignore. Rank by "
                "power_mw, or by power_gap where they are drawn."
            )

    def exactly(self, agent: Agent, stretch: Stretch) -> dict[str, float] | None:
        """An agent's metrics without simulation, where that is possible."""
        return None

    @abc.abstractmethod
    def simulate(self, agent: Agent, stretch: Stretch) -> dict[str, Array]:
        """An agent's metrics on a shard, with a row for each episode."""

    def derive(self, metrics: dict[str, Array]) -> dict[str, Array]:
        """All of a case's metrics, from the blocks' means of those that `simulate` gave."""
        return metrics

    # Showing

    def text(self, metric: str, figure: Figure) -> str:
        """A metric's mean and the half-width of its interval."""
        style = ".1%" if metric in self.percent else ".3f"
        return as_text(figure, style)

    def column(self, metric: str) -> Column:
        """The column that shows one metric, over all cases."""
        return Column(
            self.titles[metric],
            lambda entry: self.text(metric, entry.figures[metric]),
            self.meanings().get(metric, ""),
        )

    def columns(self) -> list[Column]:
        """The columns of the track's table."""
        return [self.column(metric) for metric in self.titles]

    def summary(self) -> list[Column]:
        """Its columns in the short table of all tracks."""
        return [self.column(self.track.rank_by)]

    @abc.abstractmethod
    def meanings(self) -> dict[str, str]:
        """The `meaning` of each metric's column, where its title does not say enough."""

    def episodes(self) -> str:
        """What a caption calls its episodes."""
        return f"trails of {self.suite.steps:,} steps"

    # For the subclasses

    @property
    def checkpoints(self) -> list[int]:
        """The steps at which totals are recorded."""
        return sorted({*log_steps(self.suite.steps), self.suite.early or self.suite.steps})

    def totals(
        self, agent: Agent, stretch: Stretch, regret: bool = False, planned: bool = False
    ) -> dict[str, Array]:
        """Run a shard's episodes, for running totals of shape (episodes, checkpoints)."""
        rollouts = rollouts_for(
            task_for(stretch.world.without_budgets(), stretch.env),  # budgets change no episode
            seed=self.suite.walk_seed,
            steps=self.suite.steps,
            ground=stretch.ground,
            planned=planned,
            checkpoints=self.checkpoints,
        )
        return rollouts.totals(agent, stretch.paths, regret)

    def per_step(self, totals: dict[str, Array]) -> dict[str, Any]:
        """The totals at the end of each episode, divided by its steps."""
        return {name: values[:, -1] / self.suite.steps for name, values in totals.items()}

    def require_optimum(self, case: Case) -> None:
        """Refuse a case whose optimum is not known exactly."""
        try:
            if self.suite.rules.ground:
                raise NoExactOptimum("on a ground of your own")
            require_optimum(Problem(case.world, self.track.env))
        except NoExactOptimum as error:
            raise InputError(
                f"There is no exact optimum {error.args[0]}, and rank_by = {self.track.rank_by!r} "
                "needs one. Rank by cost or over_planned."
            ) from None


def as_text(figure: Figure, style: str) -> str:
    """A mean and the half-width of its interval, in a format such as `.2f`."""
    return Interval(figure.mean, figure.low, figure.high).text(style)
