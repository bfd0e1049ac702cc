"""Ctrl-C and SIGTERM stop the work, wherever they land, and let it be saved."""

import contextlib
import itertools
import os
import signal
import sys
import time

import pytest

from asyougo_experiments import files, interrupts
from asyougo_experiments.interrupts import exit_code, sigterm_as_ctrl_c, uninterrupted

both = pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])


@pytest.fixture(autouse=True)
def handlers_are_put_back():
    outer, hook = signal.signal(signal.SIGINT, signal.default_int_handler), sys.unraisablehook
    yield
    assert signal.signal(signal.SIGINT, outer) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL and sys.unraisablehook is hook


def in_a_finaliser(number):
    class Doomed:
        def __del__(self):
            signal.raise_signal(number)

    Doomed()


def in_a_bare_except(number):
    with contextlib.suppress(BaseException):
        signal.raise_signal(number)


@both
@pytest.mark.parametrize("swallow", [in_a_finaliser, in_a_bare_except])
@pytest.mark.filterwarnings("error")
def test_a_swallowed_signal_comes_again(number, swallow):
    waits = 0
    with pytest.raises(KeyboardInterrupt) as stop, sigterm_as_ctrl_c():
        swallow(number)
        while waits < 3000:
            waits += 1
            time.sleep(0.01)
    assert exit_code(stop.value) == 128 + number and waits < 3000
    with pytest.raises(KeyboardInterrupt) as stop, sigterm_as_ctrl_c():
        swallow(number)  # and the block ends at once
    assert exit_code(stop.value) == 128 + number


@both
def test_more_signals_let_the_saving_finish_unless_it_hangs(number, monkeypatch):
    kept = []
    with sigterm_as_ctrl_c():
        for _ in range(3):
            try:
                signal.raise_signal(number)
            except KeyboardInterrupt as stop:
                kept.append(stop)
        assert len(kept) == 1
        monkeypatch.setattr(interrupts, "_GRACE_S", -1)
        with pytest.raises(KeyboardInterrupt) as again:
            signal.raise_signal(number)
    assert exit_code(again.value) == 128 + number


def test_a_callers_own_handler_is_left_alone_but_held_back():
    heard = []
    signal.signal(signal.SIGTERM, lambda *_: heard.append("signal"))
    try:
        with sigterm_as_ctrl_c(), uninterrupted():
            signal.raise_signal(signal.SIGTERM)
            heard.append("work")
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    assert heard == ["work", "signal"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_dies_of_sigterm_as_usual():
    with sigterm_as_ctrl_c():
        if not (worker := os.fork()):
            try:
                signal.raise_signal(signal.SIGTERM)
            finally:
                os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1]) == -signal.SIGTERM


@both
def test_a_signal_at_any_call_of_a_write_leaves_a_whole_file_and_no_draft(number, tmp_path):
    path, found = tmp_path / "file", set()

    def interrupted_at(wanted):
        calls = itertools.count()

        def count(_frame, event, _argument):
            if event == "call" and next(calls) == wanted:
                signal.raise_signal(number)

        try:
            with sigterm_as_ctrl_c():
                sys.setprofile(count)
                files.write(path, "new")
                sys.setprofile(None)
        except KeyboardInterrupt as stop:
            assert exit_code(stop) == 128 + number
            return True
        finally:
            sys.setprofile(None)
        assert next(calls) <= wanted, "the signal was lost"
        return False

    for call in itertools.count(0, 7):
        path.write_text("old")
        if not interrupted_at(call):
            break
        found.add(path.read_text())
        assert list(tmp_path.iterdir()) == [path]
    assert found == {"old", "new"}
