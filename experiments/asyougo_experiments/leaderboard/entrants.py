"""An agent with the files that it is made of, so that it can be fingerprinted and sent away."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import asyougo_agents
import asyougo_experiments
import asyougo_gym
from asyougo_agents import catalogue, loading
from asyougo_agents.base import NotApplicable
from asyougo_gym import InputError
from asyougo_gym.reading import read_within

MAX_BYTES = 200_000_000


@dataclass(frozen=True)
class Entrant:
    name: str
    """As the user typed it."""
    reference: str
    """The name for `make_agent`. A path in it is relative to `folder`."""
    folder: Path | None
    files: dict[str, bytes]
    digest: str


def enter(name: str) -> Entrant:
    """Gather an agent's files. A name that points to nothing is refused."""
    folder, files, reference = None, {}, name
    if not catalogue.is_shipped(name):
        source, _, attribute = name.rpartition(":")
        if model := catalogue.model_path(name):
            path = Path(model).resolve()
            reference, folder, files = path.name, path.parent, {path.name: _read(path, MAX_BYTES)}
        elif source.endswith(".py") and Path(source).is_file():
            path = Path(source).resolve()
            reference, folder = f"{path.name}:{attribute}", path.parent
            files = _gather(folder, [path])
        elif source and not source.endswith(".py"):
            folder = _home_of(source)
            files = _gather(folder, list(_module_files(folder, source)))
    entrant = Entrant(name, reference, folder, files, _digest({"": reference.encode()} | files))
    # What the agent itself does wrong goes on the board. Any other fault is in the name.
    with contextlib.suppress(loading.AgentError, NotApplicable), unpacked(entrant) as agent:
        asyougo_agents.make_agent(agent)
    return entrant


@contextlib.contextmanager
def unpacked(entrant: Entrant) -> Iterator[str]:
    """A name that loads the entrant afresh: in place if its files are there, else from a copy."""
    if entrant.folder is None:
        yield entrant.reference
        return
    folder, modules, path = entrant.folder, set(sys.modules), list(sys.path)
    with contextlib.ExitStack() as stack:
        if not all(_holds(folder / name, data) for name, data in entrant.files.items()):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory())).resolve()
            stack.enter_context(contextlib.chdir(folder))
            for name, data in entrant.files.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(data)
        sys.path.insert(0, str(folder))
        is_path = not {entrant.reference, entrant.reference.rpartition(":")[0]}.isdisjoint(
            entrant.files
        )
        # Bytecode is dated to the second, and could outlive a quick edit.
        caching, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            yield str(folder / entrant.reference) if is_path else entrant.reference
        finally:
            sys.path[:], sys.dont_write_bytecode = path, caching
            if not _is_installed(folder):
                _forget(set(sys.modules) - modules, {folder / name for name in entrant.files})


@functools.cache
def library_digest() -> str:
    """A fingerprint of AsYouGo itself."""
    packages = asyougo_gym, asyougo_agents, asyougo_experiments
    return _digest(
        {
            path.relative_to(root.parent).as_posix(): path.read_bytes().replace(b"\r\n", b"\n")
            for root in (Path(package.__path__[0]) for package in packages)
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


def _forget(modules: set[str], paths: set[Path]) -> None:
    """Drop an agent's modules, so that no state passes from one piece to the next."""
    files = {name: getattr(sys.modules[name], "__file__", None) for name in modules}
    packages = {name.partition(".")[0] for name in modules if Path(files[name] or "") in paths}
    for name in modules:
        if name.partition(".")[0] in packages and not name.startswith("asyougo_"):
            del sys.modules[name]


def _is_installed(folder: Path) -> bool:
    return folder.name in ("site-packages", "dist-packages") or (folder / "os.py").exists()


def _home_of(module: str) -> Path:
    """The folder from which a module is imported."""
    top = module.partition(".")[0]
    spec = None
    with contextlib.suppress(ValueError):
        spec = importlib.util.find_spec(top)
    if spec and (places := list(spec.submodule_search_locations or [spec.origin or ""])):
        return Path(places[0]).resolve().parent
    if not any(_module_files(Path.cwd(), module)):
        raise InputError(
            f"No module named {module!r}. Give an agent as module:Name or file.py:Name."
        )
    return Path.cwd()


def _module_files(folder: Path, module: str) -> Iterator[Path]:
    for part in filter(None, module.split(".")):
        folder /= part
        yield from filter(Path.is_file, (folder / "__init__.py", folder.with_suffix(".py")))


def _gather(folder: Path, waiting: list[Path]) -> dict[str, bytes]:
    """These files, the modules in `folder` that they import, and the files that they name."""
    files: dict[str, bytes] = {}
    homes = {path.relative_to(folder).parts[0] for path in waiting}
    while waiting:
        path = waiting.pop()
        name = path.relative_to(folder)
        if name.as_posix() in files or (_is_installed(folder) and name.parts[0] not in homes):
            continue
        data = files[name.as_posix()] = _read(path, MAX_BYTES - sum(map(len, files.values())))
        if path.suffix == ".py":
            waiting += [each for each in _needs(folder, path, data) if each.is_relative_to(folder)]
    return files


def _needs(folder: Path, path: Path, source: bytes) -> Iterator[Path]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return  # loading the agent will report it
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
            base = path.parents[min(level, len(path.parents)) - 1] if level else folder
            for alias in node.names:
                yield from _module_files(base, f"{module}.{alias.name}")
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            with contextlib.suppress(OSError, ValueError):
                if (named := (path.parent / node.value).resolve()).is_file():
                    yield named


def _read(path: Path, room: int) -> bytes:
    try:
        data = read_within(path, room)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    if data is None:
        raise InputError(
            f"With {path}, the agent's files are over the limit of 200 MB. Keep large files "
            "outside the agent's folder, where every worker can read them."
        )
    return data
