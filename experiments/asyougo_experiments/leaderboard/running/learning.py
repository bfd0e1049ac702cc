"""The training in a learner's job: loads the learner, and runs it on a budget of steps."""

import contextlib
import inspect
import os
import sys
from collections.abc import Iterator
from typing import Any

from asyougo_agents.learners import LEARNERS
from asyougo_agents.users import loading
from asyougo_experiments.leaderboard.running.entrants import at_home
from asyougo_experiments.leaderboard.running.experience import Experience, land_name
from asyougo_experiments.leaderboard.suites.suite import LearningRun, Suite
from asyougo_gym.errors import InputError, brief
from asyougo_gym.tasks import task_for


@contextlib.contextmanager
def loaded(given: Any, home: str) -> Iterator[Any]:
    """The learner that a name stands for. The block runs among its own imports."""
    if not isinstance(given, str):
        yield given
    elif given in LEARNERS:
        yield LEARNERS[given]
    else:
        with at_home(home):
            imports = loading.imports_of(given)
            learner = loading.find_learner(given, imports)
        with imports():
            yield learner


def trained(learner: Any, home: str, suite: Suite, run: LearningRun) -> tuple[Any, Experience]:
    """The agent that a learner returns, and what it took to learn."""
    track = suite.rules.tracks[run.track]
    assert track.train
    cases = [case for each in suite.rules.tracks.values() for case in each.cases.values()]
    test_lands = {case.land or str(case.world.land) for case in cases}
    test_lands.discard(land_name(track.train.world))
    experience = Experience(task_for(track.train.world, track.env), run.steps, run.seed, test_lands)
    try:
        with contextlib.chdir(home or "."), _one_torch_thread(), loading.blame("The learner"):
            agent = learner(experience.maker(), run.steps, run.seed)
    finally:
        experience.end()  # a broken rule explains more than what the learner raised over it
    if agent is None or isinstance(agent, str | os.PathLike) or inspect.isclass(agent):
        raise InputError(
            f"The learner returned {brief(agent)}. Return a built agent: a function, a model or an "
            "instance. A name or a class would be told the test's scenario."
        )
    return agent, experience


@contextlib.contextmanager
def _one_torch_thread() -> Iterator[None]:
    """The order of a sum depends on the threads, and training would magnify the difference."""
    torch = sys.modules.get("torch")
    with contextlib.ExitStack() as undo:
        if torch:
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield
