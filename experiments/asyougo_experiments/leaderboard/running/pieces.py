"""One job (a `Piece`): one entry on one shard. It is sent to a worker, and cached."""

import contextlib
import hashlib
import importlib.metadata
import json
import os
import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from asyougo_agents import Agent, catalogue, make_agent
from asyougo_agents.base import NotApplicable
from asyougo_agents.knowledge import checked_level
from asyougo_agents.users import references
from asyougo_agents.users.loading import Batch, blame
from asyougo_experiments import files
from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.running import learning
from asyougo_experiments.leaderboard.running.entrants import (
    Entrant,
    at_home,
    library_digest,
    unpacked,
)
from asyougo_experiments.leaderboard.running.experience import OverBudget
from asyougo_experiments.leaderboard.suites.comparing import same_links
from asyougo_experiments.leaderboard.suites.suite import (
    REFERENCE,
    LearningRun,
    Stretch,
    Suite,
    record_of,
)
from asyougo_gym import InputError
from asyougo_gym.ground.elevation_files import PinnedFile, relief_of_file
from asyougo_gym.policies.generators import seeded
from asyougo_gym.solver import NoExactOptimum
from asyougo_gym.solver.prices import require_simulated

Outcome: TypeAlias = dict[str, Any]
"""A `status`, then either a `note` or `figures`, which have one row for each block.

If it names its one `block`, each figure is one number. A learner's has `cases` in place of
`figures`, with a list of such outcomes for each. Any may say what its agent `knows`.
"""

_LIBRARIES = "asyougo-gym", "gymnasium", "numpy", "scipy", "torch", "stable-baselines3"


@cache
def versions() -> dict[str, str]:
    """The versions of the installed libraries that scores depend on."""
    found = {}
    for library in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[library] = importlib.metadata.version(library)
    return found


@dataclass(frozen=True)
class Piece:
    """One job: an agent on some episodes, or a learner's training run and all its scoring.

    Attributes:
        suite: The benchmark suite that the shard is part of.
        stretch: The shard.
        agent_digest: The agent's fingerprint.
        library: AsYouGo's fingerprint.
    """

    suite: Suite
    stretch: Stretch | LearningRun
    agent_digest: str
    library: str

    @cached_property
    def key(self) -> str:
        """A fingerprint of all that shapes the outcome, which names its file."""
        text = repr((self, versions()))
        for track in self.suite.rules.tracks.values():
            for each in track.lands():  # a file counts by its content, and not by its place
                text = text.replace(repr(each.world.land), "")
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def kept(self, folder: Path) -> Outcome | None:
        """The outcome that an earlier run left, if it is whole."""
        try:
            stored = json.loads((folder / f"{self.key}.json").read_bytes())
            outcome: Outcome = stored["outcome"]
            return outcome if stored["check"] == _check(outcome) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def keep(self, folder: Path, outcome: Outcome) -> None:
        """Store an outcome, unless it is a failure."""
        if outcome["status"] != "failed":  # the cause may be gone by the next run
            stored = {"check": _check(outcome), "outcome": outcome}
            files.write(folder / f"{self.key}.json", files.strict_json(stored, None))

    def discard(self, folder: Path) -> None:
        """Remove the kept outcome."""
        (folder / f"{self.key}.json").unlink(missing_ok=True)


def _check(outcome: Outcome) -> str:
    return hashlib.sha256(json.dumps(outcome).encode()).hexdigest()[:16]


def failure(cause: str) -> Outcome:
    """The outcome of a piece that could not be walked."""
    return _without_figures("failed", cause)


def _without_figures(status: str, note: str) -> Outcome:
    # An error's text may hold a file name that is not Unicode, which JSON could not store.
    return {"status": status, "note": note[:500].encode(errors="replace").decode()}


def run_piece(piece: Piece, entrant: Entrant) -> Outcome:
    """Load an agent afresh and measure it. Whatever it raises becomes the outcome."""
    if piece.library != library_digest():
        raise InputError("its copy of AsYouGo differs from this one")
    suite, shard = piece.suite, piece.stretch
    about: Outcome = {}
    with variables(dict(os.environ)), unpacked(entrant) as (given, home):
        try:
            _check_files(piece)
            if isinstance(shard, Stretch):
                return _measure(given, home, suite, shard)
            with seeded(shard.seed), learning.loaded(given, home) as learner:
                about["knows"] = checked_level(getattr(learner, "knows", None))
                return about | _learn(learner, home, suite, shard)
        except NotApplicable as error:
            return about | _without_figures("not applicable", str(error))
        except OverBudget as error:
            return about | _without_figures("over budget", str(error))
        except InputError as error:
            name = given if isinstance(given, str) else entrant.name
            path = references.parse(name).source or name  # which may be a worker's copy
            cause = str(error) if entrant.is_ours else str(error).replace(path, entrant.name)
            return about | failure(cause)


def _learn(learner: Any, home: str, suite: Suite, run: LearningRun) -> Outcome:
    """Train, and measure what the learner returns on every case. Only its scores are kept."""
    agent, experience = learning.trained(learner, home, suite, run)
    cases: dict[str, list[Outcome]] = {}
    for stretch in run.stretches:
        outcome = _measure(agent, home, suite, stretch) | {"training_steps": experience.steps}
        cases.setdefault(stretch.case, []).append(outcome)
    return {"status": "ok", "cases": cases, "changed": sorted(experience.changed)}


@contextlib.contextmanager
def variables(wanted: dict[str, str]) -> Iterator[None]:
    """Have exactly these environment variables for a block. What an agent sets is undone."""

    def put(values: dict[str, str]) -> None:
        for name in os.environ.keys() - values.keys():
            del os.environ[name]
        os.environ.update(values)

    before = dict(os.environ)
    put(wanted)
    try:
        yield
    finally:
        put(before)


def _check_files(piece: Piece) -> None:
    """Refuse land or a channel model that is not, here and now, what the suite recorded."""
    rules, shard = piece.suite.rules, piece.stretch
    track = rules.tracks[shard.track]
    stretch = shard if isinstance(shard, Stretch) else shard.stretches[0]
    for each in track.lands():
        if track.train or each is track.cases[stretch.case]:
            relief_of_file(PinnedFile(str(each.world.land), str(each.land)))
    if rules.ground and not same_links(rules.ground, record_of(stretch.ground, rules)):
        raise InputError(
            f"The ground {rules.ground.name} gives other links in this job than when the run "
            "began. Give its files by absolute paths that every worker shares."
        )


def _measure(given: Any, home: str, suite: Suite, stretch: Stretch) -> Outcome:
    """Build the agent, and score it."""
    is_ours = isinstance(given, str) and catalogue.is_shipped(given)
    # Seeded, so that an agent which draws on the global generators is repeatable too.
    seed = random.Random(repr((suite.seed, stretch.paths))).getrandbits(32)
    with seeded(seed), blame("The agent"):
        agent = _build_ours(given, stretch) if is_ours else _build(given, stretch, home)
        trained = getattr(agent, "training_steps", 0 if is_ours else None)
        return {
            "status": "ok",
            "paths": len(stretch.paths),
            "training_steps": int(trained) if isinstance(trained, int | np.integer) else None,
            "knows": checked_level(getattr(agent, "knows", None)),
            **_scores(agent, suite, stretch),
        }


def _scores(agent: Agent, suite: Suite, stretch: Stretch) -> Outcome:
    """The track's metrics on each block of the shard."""
    measure = measure_of(suite, stretch.track)
    if exact := measure.exactly(agent, stretch):
        in_every_block = {name: [value] * suite.blocks for name, value in exact.items()}
        return {"exact": True, "figures": in_every_block}
    metrics = measure.simulate(agent, stretch)
    if stretch.block is not None:
        means = {name: float(values.mean()) for name, values in metrics.items()}
        return {"exact": False, "block": stretch.block, "figures": means}
    # Episodes are dealt into the blocks like cards, one round after another.
    rounds = len(stretch.paths) // suite.blocks
    by_block = {
        name: np.mean(np.split(values, rounds), axis=0).tolist() for name, values in metrics.items()
    }
    return {"exact": False, "figures": by_block}


def _build(given: Any, stretch: Stretch, home: str = "") -> Agent:
    world = stretch.priced or stretch.world
    with at_home(home):
        agent = make_agent(given, world, belief=stretch.belief, env=stretch.env)
    # Only the agent works from its home. A user's ground stays in the working folder.
    return Batch(agent, partial(contextlib.chdir, home)) if home and type(agent) is Batch else agent


def _build_ours(name: str, stretch: Stretch) -> Agent:
    """One of our agents. One that needs an exact optimum does not apply where there is none."""
    try:
        if name == REFERENCE:
            require_simulated(stretch.ground)
        if name == "fixed":  # that a wrong guess cannot meet the budgets is no news here
            return catalogue.fixed(stretch.belief, stretch.env, warn=lambda _: None)
        return _build(name, stretch)
    except NoExactOptimum as error:
        raise NotApplicable(f"There is no exact optimum {error.args[0]}.") from None
