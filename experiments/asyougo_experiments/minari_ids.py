"""A data set's id. Minari lists a set in its root folder only if the id is its path from there."""

import os
import re
import warnings
from pathlib import Path, PurePosixPath

from asyougo_experiments import files

_NAMESPACE = re.compile(r"[-\w][-\w/]*[-\w]")  # Minari's rule, which takes two letters at least


def dataset_id(out: Path) -> str:
    """The id of a data set at `out`. Warns if that is a place in the root that Minari cannot list.

    Ids have the form `namespace/name-v0`, where the namespace is optional.
    """
    place = _place_in_root(out)
    if place is None:
        return _valid_name(Path(os.path.realpath(out)).name)
    name = _valid_name(place.name)
    listed = place.parent / name if _valid_namespace(place.parent) else PurePosixPath(name)
    if listed != place:
        warnings.warn(
            f"Minari cannot list {out}, and its listing may fail for as long as that is there. "
            f"Ids have the form namespace/name-v0: move the folder to {_root() / listed}.",
            stacklevel=3,
        )
    return str(listed)


def mark_namespaces(identifier: str) -> None:
    """Give each namespace of an id the file by which Minari knows it, as Minari itself would."""
    for namespace in PurePosixPath(identifier).parents[:-1]:
        marker = _root() / namespace / "namespace_metadata.json"
        if not marker.exists():
            files.write(marker, "{}")


def _root() -> Path:
    """Minari's root. Asking Minari would also create it."""
    default = os.path.expanduser("~/.minari/datasets")  # noqa: PTH111 (even with no home)
    return Path(os.environ.get("MINARI_DATASETS_PATH", default))


def _place_in_root(out: Path) -> PurePosixPath | None:
    """The path from Minari's root to `out`, if it is in there. Minari follows links."""
    root = os.path.realpath(_root())
    for path in Path(os.path.abspath(out)), Path(os.path.realpath(out)):  # noqa: PTH100
        for folder in path, *path.parents:
            if os.path.realpath(folder) == root:
                return PurePosixPath(path.relative_to(folder).as_posix())
    return None


def _valid_name(name: str) -> str:
    name = re.sub(r"[^-\w]", "_", name) or "walks"
    return name if re.fullmatch(r".+-v\d+", name) else f"{name}-v0"


def _valid_namespace(namespace: PurePosixPath) -> bool:
    """Whether Minari looks in there. It takes any folder that holds `data` for a data set."""
    if not _NAMESPACE.fullmatch(str(namespace)) or "data" in namespace.parts:
        return False
    folders = namespace, *namespace.parents[:-1]
    return not any((_root() / folder / "data").exists() for folder in folders)
