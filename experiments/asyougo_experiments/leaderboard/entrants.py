"""An agent with the files that it is made of, so that it can be fingerprinted and sent away."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import re
import secrets
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import asyougo_agents
import asyougo_experiments
import asyougo_gym
from asyougo_agents import catalogue, loading
from asyougo_agents.base import NotApplicable
from asyougo_experiments.leaderboard import sources
from asyougo_experiments.leaderboard.watching import Reads, watch
from asyougo_gym.generators import seeded

_PACKAGES = asyougo_gym, asyougo_agents, asyougo_experiments


@dataclasses.dataclass(frozen=True)
class Entrant:
    """An agent as workers get it. Paths are text with `/`, which every system can unpickle.

    Attributes:
        name: As the user typed it.
        reference: The name for `make_agent`. A path in it is relative to `folder`.
        folder: The agent's folder, or nothing if it has no files.
        files: Their content, by path from `folder`.
        digest: A fingerprint of `reference` and `files`.
        start: The user's working folder.
        plain: Whether whatever else it reads would be seen.
        live: The agent itself, if it was given as an object. It stays in this process.
        statistics: The path from `folder` of a model's statistics, if the name gave one.
    """

    name: str
    reference: str
    folder: str | None
    files: dict[str, bytes]
    digest: str
    start: str = ""
    plain: bool = False
    live: Any = None
    statistics: str = ""


def try_out(entrant: Entrant) -> set[Path]:
    """Load and build an agent, for the files that this reads.

    Args:
        entrant: The agent, with the files known so far.
    """
    # What the agent itself does wrong goes on the board. Any other fault is in the name.
    with (
        seeded(0),
        unpacked(entrant) as (agent, reads),
        contextlib.suppress(loading.AgentError, NotApplicable),
    ):
        if entrant.folder and not catalogue.model_path(agent):
            agent = loading.find(agent)
        if isinstance(agent, type) or not callable(agent):  # a function would be called
            asyougo_agents.make_agent(agent)
    return reads.opened - reads.written


def enter(name: Any, trial: Callable[[Entrant], set[Path] | None] = try_out) -> Entrant:
    """Gather an agent's files. A name that points to nothing is refused.

    Args:
        name: Anything that `make_agent` takes.
        trial: Runs `try_out` on an agent that has files, and gives None if that crashed.
    """
    if isinstance(name, str | os.PathLike):
        entrant = _named(os.fspath(name))
    else:
        title = str(getattr(name, "__name__", type(name).__name__))
        entrant = Entrant(title, title, None, {}, secrets.token_hex(8), live=name)
    if entrant.folder is None:
        try_out(entrant)
        return entrant
    return _with_files(entrant, trial(entrant))


def _named(name: str) -> Entrant:
    if catalogue.is_shipped(name):
        return Entrant(name, name, None, {}, _digest({"": name.encode()}), plain=True)
    source, _, attribute = name.rpartition(":")
    if model := catalogue.model_path(name):
        # Not resolved: the statistics of a linked model may be beside the link.
        path = Path(model).parent.resolve() / Path(model).name
        reference, folder, files = path.name, path.parent, {path.name: sources.read(path)}
    elif source.endswith(".py") and os.path.isfile(source):  # noqa: PTH113 (however long)
        path = Path(source).resolve()
        reference, folder = f"{path.name}:{attribute}", path.parent
        files = sources.gather(folder, [path])
    elif source and not source.endswith(".py"):
        reference, folder = name, sources.home_of(source)
        files = sources.gather(folder, list(sources.module_files(folder, source)))
    else:
        return Entrant(name, name, None, {}, "")  # `make_agent` says what is wrong
    if model:
        plain = sources.is_stock(files[reference])
    else:
        plain = bool(files) and sources.is_plain(files) and not sources.is_installed(folder)
    entrant = Entrant(name, reference, folder.as_posix(), files, "", Path.cwd().as_posix(), plain)
    if given := catalogue.statistics_path(name):
        statistics = Path(os.path.relpath(Path(given).resolve(), folder)).as_posix()
        return dataclasses.replace(entrant, statistics=statistics)
    return entrant


def _with_files(entrant: Entrant, opened: set[Path] | None) -> Entrant:
    """Add the user's files that loading the agent opened, as far as there is room."""
    assert entrant.folder
    files, plain = dict(entrant.files), entrant.plain and opened is not None
    for path in sorted(opened or ()):
        near = any(map(path.is_relative_to, (entrant.folder, entrant.start)))
        ours = any(path.is_relative_to(package.__path__[0]) for package in _PACKAGES)
        near |= path.suffix == ".pkl"  # a model's statistics may be anywhere
        if near and not ours and not sources.is_installed(path) and path.is_file():
            try:
                name = Path(os.path.relpath(path, entrant.folder)).as_posix()
                if name not in files:
                    room = sources.MAX_BYTES - sum(map(len, files.values()))
                    files[name] = sources.read(path, room)
            except (ValueError, asyougo_gym.InputError):  # on another drive, or too large
                plain = False
    digest = _digest({"": ascii((entrant.reference, entrant.statistics)).encode()} | files)
    return dataclasses.replace(entrant, files=files, digest=digest, plain=plain)


@contextlib.contextmanager
def unpacked(entrant: Entrant) -> Iterator[tuple[Any, Reads]]:
    """Load the entrant afresh: in place if its files are there, else from a copy.

    Args:
        entrant: The agent and its files.

    Yields:
        What to give `make_agent`, and a record of what is read meanwhile.
    """
    if entrant.folder is None:
        yield entrant.reference if entrant.live is None else entrant.live, Reads((), unseen=False)
        return
    folder, start = Path(entrant.folder), Path(entrant.start)
    with contextlib.ExitStack() as stack:
        if not all(_holds(folder / name, data) for name, data in entrant.files.items()):
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory())).resolve()
            folder, start = (
                copy / re.sub(r"^(\w:)?/+", "", place) for place in (entrant.folder, entrant.start)
            )
            start.mkdir(parents=True, exist_ok=True)
            for name, data in entrant.files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(data)
        folder = folder.absolute()
        paths = {os.path.normpath(folder / name) for name in entrant.files}
        stack.enter_context(contextlib.chdir(start if start.is_dir() else folder))
        stack.enter_context(sources.fresh_imports(folder, paths))
        is_path = not {entrant.reference, entrant.reference.rpartition(":")[0]}.isdisjoint(
            entrant.files
        )
        agent = str(folder / entrant.reference) if is_path else entrant.reference
        if entrant.statistics:
            agent += "+" + os.path.normpath(folder / entrant.statistics)
        with watch(paths) as reads:
            yield agent, reads


@functools.cache
def library_digest() -> str:
    """A fingerprint of AsYouGo itself."""
    return _digest(
        {
            path.relative_to(root.parent).as_posix(): path.read_bytes().replace(b"\r\n", b"\n")
            for root in (Path(package.__path__[0]) for package in _PACKAGES)
            for path in root.rglob("*")
            if path.suffix in (".py", ".toml", ".safetensors")
        }
    )


def _digest(files: dict[str, bytes]) -> str:
    parts = sorted((name, hashlib.sha256(data).hexdigest()) for name, data in files.items())
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def _holds(path: Path, data: bytes) -> bool:
    try:
        return path.read_bytes() == data
    except OSError:
        return False
