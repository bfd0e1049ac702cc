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
from collections.abc import Callable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import asyougo_agents
import asyougo_experiments
import asyougo_gym
from asyougo_agents import catalogue, make_agent
from asyougo_agents.base import NotApplicable
from asyougo_agents.users import imports, loading, model_files, references
from asyougo_gym import InputError
from asyougo_gym.policies.generators import seeded
from asyougo_gym.policies.libraries import is_installed
from asyougo_gym.problems import AS_YOU_GO
from asyougo_gym.reading import read_within

MAX_BYTES = 200_000_000


@dataclasses.dataclass(frozen=True)
class Entrant:
    """An agent as workers get it. Paths are absolute text with `/`, which any system can unpickle.

    Attributes:
        name: As the user typed it.
        parts: The name for `make_agent`, cut so that each path is a part.
        digest: A fingerprint of `parts`, `files`, and any files that its arguments name.
        files: The content of its code, or of its model and statistics. Ours have none.
        luggage: Attached files that its code may need, for a worker that lacks them.
        folders: The user's working folder, then their import path.
        live: The agent itself, if no other process could load it. It stays in this one.
    """

    name: str
    parts: tuple[str, ...]
    digest: str
    files: dict[str, bytes] = dataclasses.field(default_factory=dict)
    luggage: dict[str, bytes] = dataclasses.field(default_factory=dict)
    folders: tuple[str, ...] = ()
    live: Any = None

    @property
    def is_ours(self) -> bool:
        """Whether it is a shipped agent, which only a change to AsYouGo can change."""
        return self.live is None and catalogue.is_shipped("".join(self.parts))


def try_out(name: str) -> list[str]:
    """Load and build `file.py:Name` or `module:Name`, for the user's files that this imports.

    Only a fault in the name raises. What the agent does wrong is left for its pieces to report.
    """
    own = loading.imports_of(name)
    with seeded(0), contextlib.suppress(loading.AgentError, NotApplicable):
        found = loading.find(name, own)
        if not isinstance(found, str | os.PathLike):
            with loading.blame("Loading"):
                loading.check_form(found)
        if isinstance(found, type) or not callable(found):  # a function would be called
            with own(), loading.blame("Building", but=NotApplicable):
                make_agent(found)
    files = [getattr(each, "__file__", "") for each in own.modules.values()]
    return [file for file in files if file and os.path.isfile(file)]  # noqa: PTH113


def enter(agent: Any, trial: Callable[[str], list[str]] = try_out) -> Entrant:
    """Gather an agent's files, refusing a name that points to nothing. `trial` runs `try_out`."""
    if not isinstance(agent, str | os.PathLike):
        loading.check_form(agent)
        title = str(getattr(agent, "__name__", type(agent).__name__))
        return Entrant(title, (title,), secrets.token_hex(8), live=agent)
    name = os.fspath(agent)
    model = catalogue.model_path(name)
    if catalogue.is_shipped(name) or not (model or ":" in name):
        with contextlib.suppress(NotApplicable):
            make_agent(name)  # which refuses an unknown name
        return Entrant(name, (name,), name)
    reference = references.Reference("", "") if model else references.parse(name)
    source, attribute = reference.source, reference.name + reference.call
    if not model and _is_only_here(source):
        try_out(name)
        return Entrant(name, (name,), secrets.token_hex(8), live=name)
    paths = [] if model else trial(name)
    if model:
        given = catalogue.statistics_path(name)
        parts = (_whole(model), "+", _whole(given)) if given else (_whole(model),)
        paths += [model, *map(str, [given] if given else model_files.beside(model, AS_YOU_GO))]
    elif source.endswith(".py"):
        parts = Path(source).resolve().as_posix(), ":", attribute
        paths.append(parts[0])
    else:
        parts = (f"{source}:{attribute}",)
    files = _read(sorted(map(_whole, paths)))
    # A model is its content. Code is also its place, since it may read what lies beside it.
    marks = [*files.values()] if model else [ascii((parts, [*files])).encode(), *files.values()]
    marks += map(_file_hash, _files_named_by(reference.arguments))
    folders = tuple(map(_whole, [".", *sys.path]))
    return Entrant(name, parts, digest(*marks), files, folders=folders)


def _files_named_by(argument: Any) -> list[str]:
    """The files that an agent's arguments name, such as its weights, at any depth."""
    if isinstance(argument, str):
        return [argument] if os.path.isfile(argument) else []  # noqa: PTH113 (however long)
    if isinstance(argument, dict):
        argument = [argument[key] for key in sorted(argument, key=repr)]
    if isinstance(argument, list | tuple):
        return [path for each in argument for path in _files_named_by(each)]
    return []


def _file_hash(path: str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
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


def packed(entrant: Entrant) -> Entrant:
    """The entrant for a cluster: with the modules beside its code, and the files that it names."""
    found: set[str] = set()
    name = "".join(entrant.parts)
    arguments = None if catalogue.model_path(name) else references.parse(name).arguments
    in_arguments = _files_named_by(arguments)
    for code in (Path(path) for path in entrant.files if path.endswith(".py")):
        text = entrant.files[code.as_posix()].decode(errors="replace")
        names = [*re.findall(r"""["']([\w .\-/]+)["']""", text), *code.parent.glob("*.py")]
        names += in_arguments
        for home in code.parent, Path.cwd():
            paths = filter(os.path.isfile, (_whole(str(home / name)) for name in names))
            found |= {path for path in paths if Path(path).is_relative_to(home)}
    return dataclasses.replace(entrant, luggage=_read(sorted(found - {*entrant.files})))


@contextlib.contextmanager
def unpacked(entrant: Entrant) -> Iterator[Any]:
    """What to give `make_agent`: the agent in place if its files are here, else a copy of them."""
    if not entrant.folders:
        yield entrant.name if entrant.live is None else entrant.live
        return
    with contextlib.ExitStack() as stack:
        parts, (start, *folders), files = entrant.parts, entrant.folders, entrant.files
        if not all(map(_holds, files, files.values())):
            root = stack.enter_context(tempfile.TemporaryDirectory())
            places = *files, *entrant.luggage, *entrant.folders
            moved = {path: f"{root}/{path.partition('/')[2]}" for path in places}
            for path, data in (files | entrant.luggage).items():
                Path(moved[path]).parent.mkdir(parents=True, exist_ok=True)
                Path(moved[path]).write_bytes(data)
            parts = tuple(moved[part] if part in files else part for part in parts)
            start, *folders = (moved[folder] for folder in entrant.folders)
            Path(start).mkdir(parents=True, exist_ok=True)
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
        yield "".join(parts)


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
