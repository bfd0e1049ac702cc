"""The first steps in reading any user's file."""

import codecs
import hashlib
import os
from pathlib import Path


def absolute(path: str | os.PathLike[str], folder: str | os.PathLike[str] = ".") -> Path:
    """The file that `path` names from `folder`, in a form that names it from anywhere."""
    expanded = os.path.expanduser(path)  # noqa: PTH111 (Path's own fails on an unknown user)
    return Path(folder, expanded).absolute()


def hash_of_file(path: Path) -> bytes:
    """The SHA-256 of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def read_within(path: Path, limit: int) -> bytes | None:
    """A file's bytes, or None if it has more than `limit`."""
    with path.open("rb") as file:
        if os.fstat(file.fileno()).st_size > limit:
            return None
        data = file.read(limit + 1)  # a pipe has no size to ask for
    return data if len(data) <= limit else None


def marked_encoding(data: bytes) -> str | None:
    """The Unicode encoding that a byte-order mark or a pattern of zero bytes gives away."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
