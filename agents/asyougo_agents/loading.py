"""Users' own agents: finding them, and fitting them to batches."""

import contextlib
import hashlib
import importlib
import inspect
import itertools
import os
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from asyougo_agents.base import Agent, BatchAgent
from asyougo_agents.functions import FunctionAgent
from asyougo_gym import InputError, memory
from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import brief, unknown
from asyougo_gym.problems import Problem

_ADDED: set[str] = set()  # the agents' folders that were put on the import path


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
        theirs = [frame for frame in frames if not _is_library(frame.filename)]
        where = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
        raise AgentError(f"{doing} raised {type(error).__name__}: {error}{where}") from error


def _is_library(filename: str) -> bool:
    return filename.startswith("<") or memory.is_library(filename)


def find(reference: str) -> Any:
    """The object that `module:Name` or `file.py:Name` names."""
    module = load_module(reference)
    name = reference.rpartition(":")[2]
    if not hasattr(module, name):
        defined = [
            key
            for key, value in vars(module).items()
            if callable(value) and str(getattr(value, "__module__", "")).startswith(module.__name__)
        ]
        raise InputError(f"{reference}: {unknown('name', name, defined or ['(none defined)'])}")
    return getattr(module, name)


def load_module(reference: str) -> types.ModuleType:
    """Import the module of `module:Name` or `file.py:Name`."""
    source = reference.rpartition(":")[0]
    is_file = source.endswith(".py")
    if not source or (is_file and not os.path.isfile(source)):  # noqa: PTH113 (however long)
        raise InputError(f"There is no file {source!r}. Give an agent as path/to/file.py:Name.")
    prefer(reference)
    with blame(f"Importing {source}"):
        return _run_file(Path(source).resolve()) if is_file else importlib.import_module(source)


def prefer(reference: object) -> None:
    """Let a named agent import the modules beside it, and never their namesakes beside another.

    Args:
        reference: `module:Name` or `file.py:Name`. Anything else is ignored.
    """
    if not (isinstance(reference, str) and (source := reference.rpartition(":")[0])):
        return
    folder = Path(source).resolve().parent if source.endswith(".py") else Path.cwd()
    others = [each for each in sys.path if each in _ADDED and each != str(folder)]
    if others:
        _forget_namesakes(folder, others)
    if str(folder) not in sys.path:
        _ADDED.add(str(folder))
        sys.path.append(str(folder))  # last, so that it hides no installed package
    sys.path.sort(key=others.__contains__)  # and the other agents' folders after it


def _forget_namesakes(folder: Path, others: list[str]) -> None:
    """Drop the modules and packages that came from `others`, if `folder` has its own."""
    ours = {path.name.removesuffix(".py") for path in folder.glob("*")}
    tops = {name: top for name in sys.modules.copy() if (top := name.partition(".")[0]) in ours}
    namesakes = set()
    for name, top in tops.items():
        file = Path(getattr(sys.modules[name], "__file__", None) or "")
        homes = (Path(other, top + ending) for other in others for ending in ("", ".py"))
        if any(map(file.is_relative_to, homes)):
            namesakes.add(top)
    for name, top in tops.items():
        if top in namesakes:
            del sys.modules[name]


def _run_file(path: Path) -> types.ModuleType:
    """Import by content, so that neither a cache nor a module of the same name gets in the way."""
    code = path.read_bytes()
    name = "_agent_" + hashlib.sha256(bytes(path) + code).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(code, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def adapt(agent: Any, problem: Problem) -> Agent:
    """Make a batch agent of a class, an instance, a function or a torch module."""
    if not all(callable(getattr(agent, method, None)) for method in ("act", "reset")):
        if inspect.isclass(agent) or not callable(agent):
            raise InputError(
                f"{brief(agent)} is not an agent. Give a class with reset and act, a function of "
                "one observation or of a batch, a torch module or a model."
            )
        return FunctionAgent(agent, problem)

    def another(seed: int) -> Any:
        if not inspect.isclass(agent):
            return _copy(agent, seed)
        env = {"env": problem.id} if "env" in inspect.signature(agent).parameters else {}
        build: Callable[..., Any] = agent
        with blame(f"Building {agent.__name__}(scenario)"):
            return build(problem.scenario, **env)

    first = another(0) if inspect.isclass(agent) else agent
    if _takes(first.reset, "num_paths"):
        return _Batch(first)
    return _OneForEachPath(another, problem, first)


def _copy(agent: Any, seed: int) -> Any:
    twin = memory.duplicate(agent, seed)
    if twin is agent:
        raise AgentError(
            f"This {type(agent).__name__} walks one path, and cannot be copied for the others. "
            "Give its class instead."
        )
    return twin


def _takes(method: Callable[..., Any], name: str) -> bool:
    parameters = inspect.signature(method).parameters
    return name in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def _reset(agent: Any, seed: int | None, **arguments: int) -> None:
    agent.reset(**arguments, **({"seed": seed} if _takes(agent.reset, "seed") else {}))


class _Batch:
    """An agent that takes batches already, whether or not it takes a seed."""

    def __init__(self, agent: Any) -> None:
        self._agent, self.act = agent, agent.act

    def reset(self, num_paths: int = 1, seed: int | None = None) -> None:
        _reset(self._agent, seed, num_paths=num_paths)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_agent"), name)


class _OneForEachPath(BatchAgent):
    """Agents whose `reset` has no `num_paths`, and which so walk one path each."""

    def __init__(self, another: Callable[[int], Any], problem: Problem, first: Any) -> None:
        super().__init__(problem.scenario, env=problem.id)
        self._another, self.training_steps = another, getattr(first, "training_steps", None)
        self.stationary = getattr(first, "stationary", False) is True

    def _forget(self) -> None:
        self._copies = [self._another(self._seed + path) for path in range(self._num_paths)]
        for path, agent in enumerate(self._copies):
            _reset(agent, self._seed + path)

    def _act(self, observations: Array, info: Info) -> Array:
        keys = [key for key in info if not key.startswith(("_", "final_"))]
        rows = observations.copy()
        actions = (
            agent.act(rows[path], type(info)({key: info[key][path] for key in keys}))
            # A stationary agent takes any number of rows.
            for path, agent in zip(range(len(rows)), itertools.cycle(self._copies))
        )
        return np.array([self.problem.check_action(action) for action in actions])
