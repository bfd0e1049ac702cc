"""Users' own agents: finding them, and fitting them to batches."""

import contextlib
import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from asyougo_agents.base import Agent
from asyougo_agents.users.functions import FunctionAgent, OneForEachPath
from asyougo_agents.users.imports import Imports
from asyougo_gym.errors import InputError, brief, unknown
from asyougo_gym.policies.networks import is_module
from asyougo_gym.policies.snapshots import Snapshot, is_library
from asyougo_gym.problems import Problem

_FILE = "_agent_file"  # the module's name, so that it hides no other


class AgentError(InputError):
    """An agent raised, or chose an invalid action."""


@contextlib.contextmanager
def blame(doing: str) -> Iterator[None]:
    """Turn whatever an agent's code raises into one message that says where."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not is_library(frame.filename)]
        theirs = [frame for frame in theirs if not frame.filename.startswith("<")]
        where = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
        raise AgentError(f"{doing} raised {type(error).__name__}: {error}{where}") from error


def imports_of(reference: str) -> Imports:
    """New imports for the agent `module:Name` or `file.py:Name`."""
    source = reference.rpartition(":")[0]
    if source and not source.endswith(".py"):
        return Imports(str(Path.cwd()), source.partition(".")[0], beside=False)
    if not os.path.isfile(source):  # noqa: PTH113 (however long)
        raise InputError(f"There is no file {source!r}. Give an agent as path/to/file.py:Name.")
    return Imports(str(Path(source).resolve().parent), _FILE)


def find(reference: str, imports: Imports) -> Any:
    """The object that `module:Name` or `file.py:Name` names now."""
    source, _, name = reference.rpartition(":")
    with imports(), blame(f"Importing {source}"):
        if source.endswith(".py"):
            module = imports.run(_FILE, str(Path(source).resolve()))
        elif (top := source.partition(".")[0]) in sys.modules or imports.find_spec(top):
            module = importlib.import_module(source)
        else:
            raise InputError(f"No module named {top!r}. Give module:Name or file.py:Name.")
    if not hasattr(module, name):
        defined = [
            key
            for key, value in vars(module).items()
            if callable(value) and str(getattr(value, "__module__", "")).startswith(module.__name__)
        ]
        raise InputError(f"{reference}: {unknown('name', name, defined or ['(none defined)'])}")
    return getattr(module, name)


def adapt(agent: Any, problem: Problem) -> Agent:
    """Make a batch agent of a class, an instance, a function or a torch module."""
    if not all(callable(getattr(agent, method, None)) for method in ("act", "reset")):
        if inspect.isclass(agent) or not (callable(agent) or is_module(agent)):
            raise InputError(
                f"{brief(agent)} is not an agent. Give a class with reset and act, a function of "
                "one observation or of a batch, a torch module or a model."
            )
        return FunctionAgent(agent, problem)

    def build() -> Any:
        env = {"env": problem.id} if "env" in inspect.signature(agent).parameters else {}
        with blame(f"Building {agent.__name__}(scenario)"):
            return agent(problem.scenario, **env)

    def another(seed: int) -> Any:
        twin = build() if inspect.isclass(agent) else Snapshot(agent).copy(seed)
        if twin is agent:
            raise AgentError(
                f"This {type(agent).__name__} walks one path, and cannot be copied for the others. "
                "Give its class instead."
            )
        _reset(twin, seed)
        return twin

    first = build() if inspect.isclass(agent) else agent
    if _takes(first.reset, "num_paths"):
        return Batch(first)
    return OneForEachPath(another, problem, first)


def _takes(method: Callable[..., Any], name: str) -> bool:
    parameters = inspect.signature(method).parameters
    return name in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def _reset(agent: Any, seed: int | None, **arguments: int) -> None:
    agent.reset(**arguments, **({"seed": seed} if _takes(agent.reset, "seed") else {}))


class Batch:
    """An agent that takes batches, whether or not it takes a seed, among its own imports if any."""

    def __init__(self, agent: Any, imports: Imports | None = None) -> None:
        self._agent, inherited = agent, getattr(agent, "_own_imports", contextlib.nullcontext)
        self._own_imports: Any = imports or inherited

    def reset(self, num_paths: int = 1, seed: int | None = None) -> None:
        with self._own_imports():
            _reset(self._agent, seed, num_paths=num_paths)

    def act(self, *arguments: Any, **keywords: Any) -> Any:
        with self._own_imports():
            return self._agent.act(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_agent"), name)
