"""Several files as one survey, and the distances in their names."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from asyougo_experiments.field.tables import cells
from asyougo_gym import InputError
from asyougo_gym.errors import brief

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
MOST_FILES = 5000
_NO_DATA = re.compile(
    r"^(\.|~\$|__|readme|licen[cs]e|thumbs\.db|desktop\.ini)"
    r"|(~|\.(md|pdf|docx?|html?|png|jpe?g|heic|gif|svg|mp4|toml|py|ipynb|ino|bak))$",
    re.IGNORECASE,
)
_LENGTH = re.compile(r"(\d+(?:[.,p]\d+)?)[ _-]?([^\W\d_]+)(\d*)")


def gather(paths: Paths) -> dict[str, Path]:
    """Each file once, by the name to show for it. A file given alone has the name ""."""
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
    if len(given) == 1 and not _is_folder(given[0]):
        return {"": given[0]}
    found: dict[str, Path] = {}
    for path in given:
        for file in _inside(path) if _is_folder(path) else [path]:
            found.setdefault(os.path.realpath(file), file)
            if len(found) > MOST_FILES:
                raise InputError(f"It is over the limit of {MOST_FILES:,} files. Give fewer.")
    if not found:
        raise InputError("No files of readings were found. Give a file, or a folder with some.")
    root = os.path.commonpath([Path(os.path.normpath(f.absolute())).parent for f in found.values()])
    return {Path(os.path.relpath(file, root)).as_posix(): file for file in found.values()}


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112, since Path.is_dir raises where access is denied


def _inside(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read ({error.strerror}). Check the path.")

    for parent, inner, files in os.walk(folder, onerror=refuse):
        inner[:] = sorted(name for name in inner if not _NO_DATA.search(name))
        paths = (Path(parent, name) for name in sorted(files) if not _NO_DATA.search(name))
        yield from filter(Path.is_file, paths)


def stated(name: str) -> list[re.Match[str]]:
    """The lengths in a name, each as its number, its unit and any digits after that."""
    found = (_LENGTH.match(name, at.start()) for at in re.finditer(r"\d+(?:[.,p]\d+)?", name))
    return [each for each in found if each and each[2].lower() in cells.METRES]


def lengths(names: list[str]) -> dict[str, str]:
    """The distance, such as `2.5 m`, for each name that states one.

    Args:
        names: Those of all the files. A length that is the same in all, as an antenna's height
            is, gives way to one that differs.
    """
    found = {name: each for name in names if (each := stated(name))}
    for place in reversed(range(min(map(len, found.values()), default=0))):
        if len({each[place][0].lower() for each in found.values()}) == 1:
            for each in found.values():
                del each[place : place + (len(each) > 1)]
    # In walk_2_5m the 2 is a run's number only if every name has one, before a longer distance.
    split = [n for n, e in found.items() if re.search(r"(\b|_)\d{1,3}[_-]$", n[: e[0].start()])]
    if len(split) == len(found) and any(len(each[0][1]) > 1 for each in found.values()):
        split = []
    doubtful = [name for name in split if len(found[name][0][1]) <= 2]
    doubtful += [n for n, e in found.items() if e[0][3] or len({_spelt(k) for k in e}) > 1]
    if doubtful:
        raise InputError(
            f"The name {brief(doubtful[0])} can be read as more than one distance. "
            "Give each file's name one, as in walk_2.5m.csv."
        )
    return {name: _spelt(each[0]) for name, each in found.items()}


def _spelt(length: re.Match[str]) -> str:
    return f"{length[1].replace('p', '.')} {length[2].lower()}"
