"""A killed writer's draft is cleared away by the next, and nothing else is."""

import contextlib
import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from asyougo_experiments import drafts, files
from asyougo_experiments.drafts import Draft

# Replaces the folder `set`, but waits for ever before the move that its argument numbers.
WRITER = """
import pathlib, sys
from asyougo_experiments.drafts import Draft

moves, replace = [], pathlib.Path.replace
def wait_or_replace(source, target):
    if len(moves) == int(sys.argv[1]):
        print(flush=True)
        sys.stdin.read()
    moves.append(replace(source, target))
pathlib.Path.replace = wait_or_replace

draft = Draft(pathlib.Path("set"))
draft.open()
draft.path.mkdir()
(draft.path / "data").write_text("new")
draft.publish()
"""


@pytest.fixture(autouse=True)
def in_a_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def hidden():
    return sorted(Path().glob(".*"))


@pytest.mark.parametrize(("move", "left"), [(0, "old"), (1, "old"), (2, "new")])
def test_a_draft_lasts_as_long_as_its_writer_and_no_data_is_lost(move, left):
    files.write(Path("set/data"), "old")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, str(move)], **pipes) as writer:
        assert writer.stdout.readline()
        files.write(Path("other"), "")
        assert len(hidden()) == 1
        writer.kill()
    files.write(Path("other"), "")
    assert not hidden() and Path("set/data").read_text() == left


def abandoned():
    draft = Draft(Path("file"))
    draft.open()
    draft.path.write_text("half")
    if draft._lock:
        draft._lock.close()
    return draft.path.parent


def test_a_users_files_are_left_alone():
    adopted = abandoned()
    (adopted / "notes.txt").write_text("mine")
    namesake = Path(adopted.name[:-21] + "0" * 16 + ".part")
    for path in namesake, Path(".film.part"), Path(".0123456789abcdef.part"):
        path.write_text("mine")
    before = sorted(Path().rglob("*"))
    with pytest.warns(UserWarning, match=r"older asyougo: \.0123456789abcdef\.part\. "):
        drafts.clear_abandoned(Path())
    assert sorted(Path().rglob("*")) == before


@pytest.mark.parametrize("doubt", ["another machine", "no locks"])
def test_where_a_lock_proves_nothing_a_draft_is_kept_for_a_day(doubt, monkeypatch):
    def no_locks(_):
        raise drafts._NoLocks

    if doubt == "no locks":
        monkeypatch.setattr(drafts, "_lock", no_locks)
    draft = abandoned()
    if doubt == "another machine":
        monkeypatch.setattr(drafts, "_machine", lambda: "0" * 8)
    files.write(Path("other"), "")
    assert hidden() == [draft]
    for path in draft, *draft.iterdir():
        os.utime(path, (0, 0))
    files.write(Path("other"), "")
    assert not hidden()


def test_writers_that_share_a_folder_do_not_clear_each_others_drafts():
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: files.write(Path(str(n)), str(n)), range(200)))
    drafts.clear_abandoned(Path())
    assert {path.read_text() for path in Path().iterdir()} == set(map(str, range(200)))


def test_a_folder_that_cannot_be_replaced_is_put_back(monkeypatch):
    replace = Path.replace

    def full(source, target):
        if source.name == "new":
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(source, target)

    files.write(Path("set/data"), "old")
    monkeypatch.setattr(Path, "replace", full)
    with pytest.raises(OSError, match="No space"), contextlib.closing(Draft(Path("set"))) as draft:
        draft.open()
        draft.path.mkdir()
        draft.publish()
    assert not hidden() and Path("set/data").read_text() == "old"
