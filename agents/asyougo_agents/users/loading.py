"""Finds a user's agent from `module:Name` or `file.py:Name`, and gives it the batch interface."""

import contextlib
import copy
import functools
import importlib.util
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from asyougo_agents.base import Agent, NotApplicable
from asyougo_agents.users import references
from asyougo_agents.users.functions import FunctionAgent, OneForEachPath
from asyougo_agents.users.imports import Imports
from asyougo_gym.errors import InputError, brief, unknown
from asyougo_gym.policies.answers import on_cpu
from asyougo_gym.policies.libraries import is_library
from asyougo_gym.policies.models import is_model
from asyougo_gym.policies.networks import is_module
from asyougo_gym.policies.snapshots import Snapshot
from asyougo_gym.problems.task import Task


class AgentError(InputError):
    """An agent raised, or chose an invalid action."""


@contextlib.contextmanager
def blame(doing: str, but: type[Exception] = InputError) -> Iterator[None]:
    """Turn whatever an agent's code raises into one message that says where.

    Args:
        doing: What it was doing, to begin the message.
        but: The errors that are clear as they are.
    """
    try:
        yield
    except (but, KeyboardInterrupt):
        raise
    except BaseException as error:
        raise AgentError(f"{doing} raised {_describe(error)}") from error


def _describe(error: BaseException) -> str:
    """An error's class and text, and the last line of the user's own that it passed."""
    text = where = ""
    with contextlib.suppress(Exception):  # its __str__ is the user's code too
        text = str(error)
    for frame, line in traceback.walk_tb(error.__traceback__):
        module, file = str(frame.f_globals.get("__name__")), frame.f_code.co_filename
        if not (file.startswith("<") or is_library(module, file)):
            where = f" ({Path(file).name}, line {line})"
    return f"{type(error).__name__}: {text}{where}"


def imports_of(reference: str) -> Imports:
    """New imports for the agent `module:Name` or `file.py:Name`."""
    source = references.parse(reference).source
    if source and not source.endswith(".py"):
        return Imports(str(Path.cwd()), source.partition(".")[0], beside=False)
    if not os.path.isfile(source):  # noqa: PTH113 (however long)
        raise InputError(f"There is no file {source!r}. Give an agent as path/to/file.py:Name.")
    return Imports(str(Path(source).resolve().parent))


def find(reference: str, imports: Imports) -> Any:
    """The object that `module:Name` or `file.py:Name` names now, with any arguments applied."""
    parsed = references.parse(reference)
    found = _import(parsed.source, parsed.name, imports)
    if parsed.arguments is None:
        return found
    with imports():
        return _with_arguments(found, parsed.name, parsed.arguments)


def find_learner(reference: str, imports: Imports) -> Any:
    """The learner that a name stands for. Its arguments come after `make_env`, `steps`, `seed`."""
    parsed = references.parse(reference)
    found = _import(parsed.source, parsed.name, imports)
    check_learner(found, parsed.arguments or {})
    learner: Any = functools.partial(found, **parsed.arguments or {})
    learner.knows = getattr(found, "knows", None)
    return learner


def check_learner(learner: Any, arguments: dict[str, Any]) -> None:
    """Refuse an object that could not be called as a learner, with these keyword `arguments`."""
    cause = "it is no function"
    if callable(learner) and not inspect.isclass(learner):
        cause = _complaint(learner, "make_env", "steps", "seed", **arguments)
    if cause:
        raise InputError(
            f"This suite ranks learners, and {brief(getattr(learner, '__name__', learner))} cannot "
            f"be called as learn(make_env, steps, seed): {cause}. Rank finished agents on another "
            "suite."
        )


def _complaint(function: Any, /, *arguments: Any, **keywords: Any) -> str:
    """Why a function cannot take these arguments, or nothing if it can or does not say."""
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError as error:
        return str(error)
    except ValueError:
        pass
    return ""


def _import(source: str, name: str, imports: Imports) -> Any:
    top = source.partition(".")[0]
    with imports(), blame(f"Importing {source}", but=NotApplicable):
        if source.endswith(".py"):
            module = imports.run(Path(source).resolve())
        elif top in sys.modules or importlib.util.find_spec(top):
            module = importlib.import_module(source)
        else:
            module = None
        if module and hasattr(module, name):
            return getattr(module, name)
    if module is None:
        raise InputError(f"No module named {top!r}. Give module:Name or file.py:Name.")
    defined = [
        key
        for key, value in vars(module).items()
        if callable(value) and str(getattr(value, "__module__", "")).startswith(module.__name__)
    ]
    raise InputError(f"{source}:{name}: {unknown('name', name, defined or ['(none defined)'])}")


class ClassWithArguments(NamedTuple):
    """An agent class, to be built as `kind(scenario, **arguments)`."""

    kind: type
    arguments: dict[str, Any]


def _with_arguments(found: Any, name: str, arguments: dict[str, Any]) -> Any:
    """What `Name(arguments)` stands for.

    An agent class gets them after the scenario, and a policy function after the observation.
    Anything that needs nothing else, such as a network's class or a factory, is called with them.
    """
    is_agent_class = inspect.isclass(found) and _has_methods(found)
    is_built = not inspect.isclass(found) and (_has_methods(found) or is_module(found))
    if is_built or not callable(found):
        raise InputError(f"{name} is already built, so it takes no arguments. Name its class.")
    try:
        signature = inspect.signature(found)
    except ValueError:
        raise InputError(f"{name} does not say what arguments it takes. Wrap it.") from None

    def complaint(*first: Any, **more: Any) -> str:
        return _complaint(found, *first, **more | arguments)

    if is_agent_class:
        if "env" in arguments and "env" in signature.parameters:
            raise InputError(f"{name} is given env by the run. Drop that argument, and use --env.")
        env = {"env": None} if "env" in signature.parameters else {}
        if cause := complaint("scenario", **env):
            raise InputError(
                f"{name}{signature} cannot take these arguments: {cause}. An agent class gets the "
                "scenario first, and then your keywords."
            )
        return ClassWithArguments(found, arguments)
    takes_anything = any(each.kind is each.VAR_POSITIONAL for each in signature.parameters.values())
    if not complaint() and (inspect.isclass(found) or not takes_anything):
        with blame(f"Calling {name}", but=NotApplicable):
            return found(**arguments)
    _refuse_learner(found)
    if cause := complaint("observation"):
        raise InputError(f"{name}{signature} cannot take these arguments: {cause}. Check them.")
    return functools.update_wrapper(functools.partial(found, **arguments), found)


def check_form(agent: Any) -> None:
    """Refuse an object that is no kind of agent, without building or calling it."""
    if isinstance(agent, ClassWithArguments):
        return
    is_function = callable(agent) and not inspect.isclass(agent)
    if not (_has_methods(agent) or is_function or is_module(agent) or is_model(agent)):
        raise InputError(
            f"{brief(agent)} is not an agent. Give a class with reset and act, a function of "
            "one observation or of a batch, a torch module or a model."
        )
    _refuse_learner(agent)


def _refuse_learner(agent: Any) -> None:
    if inspect.isfunction(agent) and [*inspect.signature(agent).parameters][:1] == ["make_env"]:
        raise InputError(
            f"{agent.__name__} is a learner, and not a finished agent. Rank it on a suite of "
            "learners, such as --suite learning."
        )


def _has_methods(agent: Any) -> bool:
    return all(callable(getattr(agent, method, None)) for method in ("act", "reset"))


def adapt(agent: Any, problem: Task) -> Agent:
    """Make a batch agent of a class, an instance, a function or a torch module."""
    check_form(agent)
    arguments: dict[str, Any] = {}
    if isinstance(agent, ClassWithArguments):
        agent, arguments = agent
    if not _has_methods(agent):
        return FunctionAgent(agent, problem)

    def build() -> Any:
        env = {"env": problem.id} if "env" in inspect.signature(agent).parameters else {}
        with blame(f"Building {agent.__name__}(scenario)"):
            return agent(problem.scenario, **env, **copy.deepcopy(arguments))  # a list each

    def another(seed: int) -> Any:
        twin = build() if inspect.isclass(agent) else Snapshot(agent).copy(seed)
        if twin is agent:
            raise AgentError(
                f"This {type(agent).__name__} acts in one environment, and cannot be copied for "
                "the other parallel environments. Give its class instead."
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

    def __init__(self, agent: Any, imports: Callable[[], Any] | None = None) -> None:
        self._agent, inherited = agent, getattr(agent, "_own_imports", contextlib.nullcontext)
        self._own_imports: Any = imports or inherited

    def reset(self, num_paths: int = 1, seed: int | None = None) -> None:
        with self._own_imports():
            _reset(self._agent, seed, num_paths=num_paths)

    def act(self, *arguments: Any, **keywords: Any) -> Any:
        with self._own_imports():
            return on_cpu(self._agent.act(*arguments, **keywords))

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_agent"), name)
