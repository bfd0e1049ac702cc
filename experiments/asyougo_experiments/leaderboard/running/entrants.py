"""An agent with its files (an `Entrant`), which can be fingerprinted and sent to a worker."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import re
import secrets
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import asyougo_agents
import asyougo_experiments
import asyougo_gym
from asyougo_agents import catalogue, make_agent
from asyougo_agents.base import NotApplicable
from asyougo_agents.learners import LEARNERS
from asyougo_agents.users import imports, loading, model_files, references
from asyougo_gym import InputError
from asyougo_gym.errors import unknown
from asyougo_gym.policies.generators import seeded
from asyougo_gym.policies.libraries import is_installed
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.reading import absolute, hash_of_file, read_within

MAX_BYTES = 200_000_000


@dataclasses.dataclass(frozen=True)
class Entrant:
    """An agent as workers get it. Paths are absolute text with `/`, which any system can unpickle.

    Attributes:
        name: As the user typed it.
        parts: The name for `make_agent`, cut so that each path is a part.
        digest: A fingerprint of `parts`, `files`, and any files that its arguments name.
        files: The content of its code, or of its model and statistics. Ours have none.
        attached: Other files that its code may need, for a worker that lacks them.
        folders: The user's working folder, then their import path.
        home: The folder of the suite that names it, from which it finds its files. Empty for the
            working folder.
        live: The agent itself, if no other process could load it. It stays in this one.
    """

    name: str
    parts: tuple[str, ...]
    digest: str
    files: dict[str, bytes] = dataclasses.field(default_factory=dict)
    attached: dict[str, bytes] = dataclasses.field(default_factory=dict)
    folders: tuple[str, ...] = ()
    home: str = ""
    live: Any = None

    @property
    def is_ours(self) -> bool:
        """Whether it is one of our own, which only a change to AsYouGo can change."""
        return self.live is None and not self.folders


def try_out(name: str, home: str = "", learns: bool = False) -> list[str]:
    """Load and build a user's code or model, for the user's modules that this imports.

    Only a fault in the name raises. What the agent does wrong is left for its pieces to report.
    """
    with at_home(home):
        if learns:
            own = loading.imports_of(name)
            with seeded(0), contextlib.suppress(loading.AgentError, NotApplicable):
                loading.find_learner(name, own)
        else:
            model = catalogue.model_path(name)
            own = _try_model(model) if model else _try_code(name)
    files = [getattr(each, "__file__", "") for each in own.modules.values()]
    return [file for file in files if file and os.path.isfile(file)]  # noqa: PTH113


def _try_code(name: str) -> imports.Imports:
    own = loading.imports_of(name)
    with seeded(0), contextlib.suppress(loading.AgentError, NotApplicable):
        found = loading.find(name, own)
        if not isinstance(found, str | os.PathLike):
            with loading.blame("Loading"):
                loading.check_form(found)
        if isinstance(found, type) or not callable(found):  # a function would be called
            with own(), loading.blame("Building", but=NotApplicable):
                make_agent(found)
    return own


def _try_model(path: str) -> imports.Imports:
    """An SB3 model may be made of the user's own classes, which it names by their modules."""
    own = imports.Imports(str(Path(path).resolve().parent))
    with seeded(0), contextlib.suppress(InputError):
        from asyougo_agents.sb3 import adapter  # imported late, since it loads torch

        adapter.load(path, own)
    return own


def enter(
    agent: Any,
    trial: Callable[[str, str, bool], list[str]] = try_out,
    envs: Iterable[str] = (AS_YOU_GO,),
    home: str = "",
    learns: bool = False,
) -> Entrant:
    """Gather an agent's files, refusing a name that points to nothing.

    Args:
        agent: A name or an object.
        trial: Runs `try_out`.
        envs: The ids that it will act in, by which the RL Zoo files a model's statistics.
        home: As for `Entrant`.
        learns: Whether it is a learner, and not a finished agent.
    """
    if not isinstance(agent, str | os.PathLike):
        if learns:
            loading.check_learner(agent, {})
        else:
            loading.check_form(agent)
        title = str(getattr(agent, "__name__", type(agent).__name__))
        return Entrant(title, (title,), secrets.token_hex(8), live=agent)
    name = os.fspath(agent)
    if learns and name in LEARNERS:
        return Entrant(name, (name,), name)
    if learns and (":" not in name or catalogue.model_path(name)):
        raise InputError(
            f"This suite ranks learners. {unknown('learner', name, LEARNERS)} Or give your own, as "
            "file.py:learn."
        )
    if catalogue.is_shipped(name):
        with contextlib.suppress(NotApplicable):
            make_agent(name)  # which refuses a wrong number in it
        return Entrant(name, (name,), name)
    folders = tuple(map(_whole, [".", *sys.path]))
    with at_home(home):
        model, statistics = catalogue.model_path(name), catalogue.statistics_path(name)
        if not model and ":" not in name:
            make_agent(name)  # which refuses it, and lists the choices
        model = model and _whole(model)
        statistics = statistics and _whole(statistics)

    if model:
        parts = (model, "+", statistics) if statistics else (model,)
        beside = [statistics] if statistics else _statistics_beside(model, envs)
        modules = trial(model, home, False) if zipfile.is_zipfile(model) else []
        files = _read([model, *beside, *sorted(map(_whole, modules))])
        # A model is its content, wherever it is kept. What a file beside it is for is in its name.
        roles = [] if statistics else [os.path.relpath(path, Path(model).parent) for path in beside]
        marks = [*files.values(), *(ascii(role).encode() for role in roles)]
        return Entrant(name, parts, digest(*marks), files, folders=folders)

    reference = references.parse(name)
    source, attribute = reference.source, reference.name + reference.call
    if _is_only_here(source):
        try_out(name, home, learns)
        return Entrant(name, (name,), secrets.token_hex(8), home=home, live=name)
    paths = trial(name, home, learns)
    if source.endswith(".py"):
        parts = Path(home, source).resolve().as_posix(), ":", attribute
        paths.append(parts[0])
    else:
        parts = (f"{source}:{attribute}",)
    files = _read(sorted(map(_whole, paths)))
    # Code is also its place, since it may read what lies beside it.
    marks = [ascii((parts, [*files], home)).encode(), *files.values()]
    marks += map(_file_hash, _files_named_by(reference.arguments, home, envs))
    return Entrant(name, parts, digest(*marks), files, folders=folders, home=home)


@contextlib.contextmanager
def at_home(home: str) -> Iterator[None]:
    """Find files and modules from an `Entrant`'s home. Other modules are found as before."""
    if not home:
        yield
        return
    before = sys.path[:]
    sys.path[:] = [home, *map(_whole, [*before, "."])]
    try:
        with contextlib.chdir(home):
            yield
    finally:
        sys.path[:] = before


def _statistics_beside(model: str, envs: Iterable[str]) -> list[str]:
    return sorted({path.as_posix() for env in envs for path in model_files.beside(model, env)})


def _files_named_by(argument: Any, home: str, envs: Iterable[str]) -> list[str]:
    """The files that an agent's arguments name at any depth, such as its weights or a model."""
    if isinstance(argument, str):
        path = str(absolute(argument, home))
        model = catalogue.model_path(path)
        if model and model.endswith(".zip"):
            return [model, *_statistics_beside(model, envs)]
        return [path] if os.path.isfile(path) else []  # noqa: PTH113 (however long)
    if isinstance(argument, dict):
        argument = [argument[key] for key in sorted(argument, key=repr)]
    if isinstance(argument, list | tuple):
        return [path for each in argument for path in _files_named_by(each, home, envs)]
    return []


def _file_hash(path: str) -> bytes:
    try:
        return hash_of_file(Path(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its name.") from None


def _is_only_here(source: str) -> bool:
    """Whether a module is loaded in this process, and no other could import it."""
    top = source.partition(".")[0]
    if source.endswith(".py") or top not in sys.modules:
        return False
    return top == "__main__" or not (
        imports.search(top) or PathFinder.find_spec(top, [_whole(".")])
    )


def packed(entrant: Entrant, envs: Iterable[str] = (AS_YOU_GO,)) -> Entrant:
    """The entrant for a cluster: with the modules beside its code, and the files that it names."""
    found: set[str] = set()
    name = "".join(entrant.parts)
    arguments = None if catalogue.model_path(name) else references.parse(name).arguments
    in_arguments = _files_named_by(arguments, entrant.home, envs)
    for code in (Path(path) for path in entrant.files if path.endswith(".py")):
        text = entrant.files[code.as_posix()].decode(errors="replace")
        names = [*re.findall(r"""["']([\w .\-/]+)["']""", text), *code.parent.glob("*.py")]
        names += in_arguments
        for folder in code.parent, absolute(entrant.home):
            paths = filter(os.path.isfile, (_whole(str(folder / name)) for name in names))
            found |= {path for path in paths if Path(path).is_relative_to(folder)}
    return dataclasses.replace(entrant, attached=_read(sorted(found - {*entrant.files})))


@contextlib.contextmanager
def unpacked(entrant: Entrant) -> Iterator[tuple[Any, str]]:
    """What to give `make_agent`, and its home: in place if its files are here, or else a copy."""
    home = entrant.home
    if not entrant.folders:
        yield entrant.name if entrant.live is None else entrant.live, home
        return
    with contextlib.ExitStack() as stack:
        parts, (start, *folders), files = entrant.parts, entrant.folders, entrant.files
        if not all(map(_holds, files, files.values())):
            root = stack.enter_context(tempfile.TemporaryDirectory())
            places = *files, *entrant.attached, *entrant.folders, home
            moved = {path: f"{root}/{path.partition('/')[2]}" for path in places}
            for path, data in (files | entrant.attached).items():
                Path(moved[path]).parent.mkdir(parents=True, exist_ok=True)
                Path(moved[path]).write_bytes(data)
            parts = tuple(moved[part] if part in files else part for part in parts)
            start, *folders = (moved[folder] for folder in entrant.folders)
            home = home and moved[home]
            for folder in filter(None, [start, home]):
                Path(folder).mkdir(parents=True, exist_ok=True)
            if any(path.endswith(".py") for path in files):
                warnings.warn(
                    f"The files of {entrant.name} have changed, or are not on a worker's disk. It "
                    "runs from a copy of its code, and may miss other files that it reads.",
                    stacklevel=1,
                )
        stack.enter_context(contextlib.chdir(start if Path(start).is_dir() else "."))
        stack.callback(sys.path.__setitem__, slice(None), sys.path[:])
        known = [*map(_whole, sys.path)]
        sys.path[:0] = [each for each in folders if each not in known and not is_installed(each)]
        yield "".join(parts), home


@functools.cache
def library_digest() -> str:
    """A fingerprint of AsYouGo itself."""
    roots = [Path(each.__path__[0]) for each in (asyougo_gym, asyougo_agents, asyougo_experiments)]
    paths = [path for root in roots for path in sorted(root.rglob("*"), key=Path.as_posix)]
    ours = [path for path in paths if path.suffix in (".py", ".toml", ".safetensors")]
    return digest(*(path.read_bytes().replace(b"\r\n", b"\n") for path in ours))


def digest(*contents: bytes) -> str:
    """Sixteen digits that change when any of the contents do."""
    return hashlib.sha256(b"".join(hashlib.sha256(c).digest() for c in contents)).hexdigest()[:16]


def _whole(path: str) -> str:
    return Path(os.path.abspath(path)).as_posix()  # noqa: PTH100 (statistics lie beside a link)


def _read(paths: list[str]) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for path in dict.fromkeys(paths):
        try:
            data = read_within(Path(path), MAX_BYTES - sum(map(len, files.values())))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check its name.") from None
        if data is None:
            raise InputError(
                f"With {path}, the agent's files are over the limit of 200 MB. Keep large files "
                "outside its folder and the working folder, where every worker can read them."
            )
        files[path] = data
    return files


def _holds(path: str, data: bytes) -> bool:
    return os.path.isfile(path) and Path(path).read_bytes() == data  # noqa: PTH113
