"""The files that an agent is made of: which they are, and whether they could be all of it."""

import ast
import contextlib
import importlib.util
import io
import re
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from asyougo_gym import InputError
from asyougo_gym.memory import INSTALLED
from asyougo_gym.reading import read_within

MAX_BYTES = 200_000_000
# Modules that read only through Python, where `watching` sees it, and names that get round it.
_PLAIN = {"__future__", "abc", "bisect", "collections", "copy", "csv", "dataclasses", "enum"}
_PLAIN |= {"functools", "heapq", "itertools", "json", "math", "operator", "os", "pathlib"}
_PLAIN |= {"random", "signal", "statistics", "tomllib", "typing", "numpy", "asyougo_gym"}
_ROUNDABOUT = {"__import__", "eval", "exec", "environ", "environb", "getenv", "getenvb", "sys"}
_ROUNDABOUT |= {"expandvars", "getcwd", "cwd", "lstat", "lexists", "islink", "is_symlink"}
_STOCK = {"stable_baselines3", "sb3_contrib", "torch", "gymnasium", "numpy", "collections", "abc"}


def is_plain(files: dict[str, bytes]) -> bool:
    """Whether this code can read only in ways that `watching` sees.

    Args:
        files: The agent's files, by their paths from its folder.
    """
    code = {PurePosixPath(name): data for name, data in files.items() if name.endswith(".py")}
    known = _PLAIN | {path.parts[0].removesuffix(".py") for path in code}
    for node in (node for source in code.values() for node in _nodes(source)):
        if isinstance(node, ast.Import):
            modules = [alias.name for alias in node.names]
        else:
            absolute = isinstance(node, ast.ImportFrom) and not node.level
            modules = [getattr(node, "module", "")] * absolute
        if any(module.partition(".")[0] not in known for module in modules):
            return False
        if any(getattr(node, key, None) in _ROUNDABOUT for key in ("id", "attr", "name")):
            return False
    return True


def is_stock(model: bytes) -> bool:
    """Whether a saved SB3 model names no class of its owner's, whose code is not in the file.

    Args:
        model: The content of the `.zip`.
    """
    try:
        settings = zipfile.ZipFile(io.BytesIO(model)).read("data").decode()
    except (zipfile.BadZipFile, KeyError, ValueError):
        return False
    named = re.findall(r"""(?:<class '|"__module__": ")(\w+)\.""", settings)
    named += re.findall(r'"__module__": "(\w+)"', settings)
    return all(name in _STOCK or name.startswith("asyougo_") for name in named)


def _nodes(source: bytes) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return []  # loading the agent will report it


def is_installed(path: Path) -> bool:
    """Whether `path` is among Python's own or installed modules.

    Args:
        path: A file or folder.
    """
    return bool(INSTALLED & {*path.parts}) or (path / "os.py").exists()


def home_of(module: str) -> Path:
    """The folder from which a module is imported.

    Args:
        module: Its dotted name.
    """
    top = module.partition(".")[0]
    spec = None
    with contextlib.suppress(ValueError):
        spec = importlib.util.find_spec(top)
    if spec and (places := list(spec.submodule_search_locations or [spec.origin or ""])):
        return Path(places[0]).resolve().parent
    if not any(module_files(Path.cwd(), module)):
        raise InputError(
            f"No module named {module!r}. Give an agent as module:Name or file.py:Name."
        )
    return Path.cwd()


def module_files(folder: Path, module: str) -> Iterator[Path]:
    """The files in `folder` that importing `module` runs.

    Args:
        folder: Where imports start from.
        module: Its dotted name.
    """
    for part in filter(None, module.split(".")):
        folder /= part
        yield from filter(Path.is_file, (folder / "__init__.py", folder.with_suffix(".py")))


def gather(folder: Path, waiting: list[Path]) -> dict[str, bytes]:
    """These files, the modules in `folder` that they import, and the files that they name.

    Args:
        folder: The agent's folder. The result is keyed by paths from it.
        waiting: The files to start from. The list is emptied.
    """
    files: dict[str, bytes] = {}
    homes = {path.relative_to(folder).parts[0] for path in waiting}
    while waiting:
        path = waiting.pop()
        name = path.relative_to(folder)
        if name.as_posix() in files or (is_installed(folder) and name.parts[0] not in homes):
            continue
        data = files[name.as_posix()] = read(path, MAX_BYTES - sum(map(len, files.values())))
        if path.suffix == ".py":
            waiting += [each for each in _needs(folder, path, data) if each.is_relative_to(folder)]
    return files


def _needs(folder: Path, path: Path, source: bytes) -> Iterator[Path]:
    for node in _nodes(source):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
            base = path.parents[min(level, len(path.parents)) - 1] if level else folder
            for alias in node.names:
                yield from module_files(base, f"{module}.{alias.name}")
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            with contextlib.suppress(OSError, ValueError):
                if (named := (path.parent / node.value).resolve()).is_file():
                    yield named


def read(path: Path, room: int = MAX_BYTES) -> bytes:
    """The content of an agent's file, which may take `room` bytes.

    Args:
        path: The file.
        room: What is left of the limit on an agent's files.
    """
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


@contextlib.contextmanager
def fresh_imports(folder: Path, paths: set[str]) -> Iterator[None]:
    """Import the agent's modules anew, so that nothing they loaded earlier is scored.

    Args:
        folder: The agent's folder, which is searched first.
        paths: The absolute paths of its files.
    """

    def theirs() -> list[str]:
        if is_installed(folder):
            return []
        spaces = {name: getattr(each, "__dict__", {}) for name, each in sys.modules.copy().items()}
        tops = {name.partition(".")[0] for name in spaces if spaces[name].get("__file__") in paths}
        tops = {top for top in tops if not top.startswith(("__", "asyougo_"))}
        return [name for name in spaces if name.partition(".")[0] in tops]

    earlier = {name: sys.modules.pop(name) for name in theirs()}
    before, saved = set(sys.modules), (list(sys.path), sys.dont_write_bytecode)
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # it is dated to the second, and could outlive a quick edit
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:], sys.dont_write_bytecode = saved
        # A module beside the agent may have been imported by a computed name.
        late = (getattr(sys.modules[name], "__file__", None) for name in set(sys.modules) - before)
        paths = paths | {file for file in late if file and Path(file).parent == folder}
        for name in theirs():
            del sys.modules[name]
        sys.modules.update(earlier)
