"""One job (a `Piece`): one agent on one shard of episodes. It is sent to a worker, and cached."""

import contextlib
import hashlib
import importlib.metadata
import json
import os
import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from asyougo_agents import catalogue, make_agent
from asyougo_agents.base import NotApplicable
from asyougo_agents.users.loading import AgentError, blame
from asyougo_experiments import files
from asyougo_experiments.evaluation import log_steps, total_cost, walk_paths
from asyougo_experiments.leaderboard.running.entrants import Entrant, library_digest, unpacked
from asyougo_experiments.leaderboard.suites import Stretch, Suite
from asyougo_gym import InputError
from asyougo_gym.policies.generators import seeded
from asyougo_gym.problems import Problem
from asyougo_gym.solver import NotExact, score, solve
from asyougo_gym.solver.prices import tariff_for

Outcome: TypeAlias = dict[str, Any]
"""A `status`, then either a `note` or `figures`, which have one row for each block.

If it names its one `block`, each figure is one number.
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
    """One job: one agent on one shard of episodes.

    Attributes:
        suite: The benchmark suite that the shard is part of.
        stretch: The shard.
        agent_digest: The agent's fingerprint.
        library: AsYouGo's fingerprint.
    """

    suite: Suite
    stretch: Stretch
    agent_digest: str
    library: str

    @cached_property
    def key(self) -> str:
        """A fingerprint of all that shapes the outcome, which names its file."""
        return hashlib.sha256(repr((self, versions())).encode()).hexdigest()[:24]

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
    # Seeded, so that an agent which draws on the global generators is repeatable too.
    seed = random.Random(repr((piece.suite.seed, piece.stretch.paths))).getrandbits(32)
    with seeded(seed), variables(dict(os.environ)), unpacked(entrant) as agent:
        try:
            outcome = {"status": "ok", "paths": len(piece.stretch.paths)}
            with blame("The agent"):
                return outcome | _measure(agent, piece.suite, piece.stretch)
        except NotApplicable as error:
            return _without_figures("not applicable", str(error))
        except InputError as error:
            name = agent if isinstance(agent, str) else entrant.name
            return failure(str(error).replace(name.rpartition(":")[0] or name, entrant.name))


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


def _measure(given: Any, suite: Suite, stretch: Stretch) -> Outcome:
    world, blocks = stretch.world, suite.blocks
    shipped = isinstance(given, str) and catalogue.is_shipped(given)
    if shipped and given == "optimal" and world.hills:
        raise NotApplicable(
            "Hills have no exact optimum. The bound is the offline optimum, with hindsight of "
            "every link."
        )
    if shipped and given == "fixed":  # that a wrong guess cannot meet the budgets is no news here
        agent = catalogue.fixed(stretch.belief, stretch.env, warn=lambda _: None)
    else:
        agent = make_agent(given, stretch.priced or world, belief=stretch.belief, env=stretch.env)
    trained = getattr(agent, "training_steps", 0 if shipped else None)
    about = {"training_steps": int(trained) if isinstance(trained, int | np.integer) else None}
    if stretch.track == "known" and (gap := _exact_gap(agent, stretch)) is not None:
        return about | {"exact": True, "figures": {"gap": [gap] * blocks}}
    # Budgets change no trail, and their track asks for no regret.
    problem, marks = Problem(world.without_budgets(), stretch.env), log_steps(suite.steps)
    regret = stretch.track in ("known", "unknown")
    planned = tariff_for(problem) if world.hills else None
    walk = suite.walk_seed, stretch.paths, marks, regret
    totals = walk_paths(agent, problem, *walk, planned=planned)
    per_step = {key: values[:, -1] / suite.steps for key, values in totals.items()}
    figures: dict[str, Any]
    if planned:
        figures = {key: per_step[key] for key in ("planned", "relays", "returns") if key in totals}
        figures |= {
            "cost": total_cost(problem, planned, per_step),
            "broken": totals["broken"][:, -1],
        }
    elif stretch.track == "known":
        figures = {"gap": per_step["regret"] / solve(world).cost}
    elif stretch.track == "unknown":
        figures = {"regret": totals["regret"]}
    else:
        assert world.outage_budget and world.relay_budget
        figures = {
            "power_mw": per_step["power_mw"],
            "outage_overshoot": per_step["outage"] / world.outage_budget - 1,
            "relays_overshoot": per_step["relays"] / world.relay_budget - 1,
        }
    if stretch.priced:
        figures["power_gap"] = figures["power_mw"] / solve(stretch.priced).power_mw - 1
        means = {key: float(values.mean()) for key, values in figures.items()}
        return about | {"exact": False, "block": stretch.block, "figures": means}
    rounds = len(stretch.paths) // blocks
    by_block = {key: np.mean(np.split(figures[key], rounds), axis=0) for key in figures}
    return about | {"exact": False, "figures": {key: by_block[key].tolist() for key in by_block}}


def _exact_gap(agent: Any, stretch: Stretch) -> float | None:
    """The optimality gap of a policy that has no memory and draws no random numbers."""
    if getattr(agent, "stationary", False) is not True:
        return None
    with blame("The agent's reset"):
        agent.reset()
    try:
        with blame("act"):
            gap = score(agent, stretch.world).cost / solve(stretch.world).cost - 1
    except NotExact:
        return None
    except NotApplicable as error:  # once it is asked to act, it is too late to decline
        raise AgentError(f"act raised NotApplicable: {error}") from error
    return round(gap, 7) + 0.0  # the integrals' precision
