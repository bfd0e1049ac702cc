"""Stopping on Ctrl-C, and on SIGTERM, which Slurm and Docker send, wherever they land."""

import _thread
import contextlib
import os
import signal
import sys
import threading
import time
import weakref
from collections.abc import Iterator
from typing import Any

_DEFAULT_HANDLERS: dict[int, Any] = {
    signal.SIGTERM: signal.SIG_DFL,
    signal.SIGINT: signal.default_int_handler,  # put back last, since it raises
}
_GRACE_S = 10  # for so long after a signal, another does not cut the saving short
_RESEND_S = 0.02  # how soon a signal is sent again if its exception was swallowed


class Terminated(KeyboardInterrupt):
    """The process was asked to end."""


def exit_code(stop: BaseException | None) -> int:
    """What a shell reports for the signal behind an interruption."""
    return 128 + (signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT)


class _Tag:
    """Lives as long as the exception that carries it. An exception takes no weak reference."""


class _Listener:
    """Turns a signal into an exception, and sends the signal again if that is swallowed.

    Python raises it in whatever code is running. A finaliser, a weak reference's callback or a
    bare `except` discards it. An exception that nobody refers to any more was discarded.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self.ending = False
        self._tag: weakref.ref[_Tag] | None = None
        self._taken: list[int] = []  # the signals whose handlers are ours
        self._raised_at = 0.0
        self._process = os.getpid()
        self._resender = threading.Thread(target=self._resend, daemon=True)
        self._outer_hook = sys.unraisablehook

    def start(self) -> None:
        sys.unraisablehook = self._on_unraisable
        for number, default in _DEFAULT_HANDLERS.items():
            if signal.getsignal(number) is default:
                self._taken.append(number)
                signal.signal(number, self._on_signal)

    def close(self) -> None:
        if self._resender.is_alive():
            self._resender.join()
        sys.unraisablehook = self._outer_hook
        for number in self._taken:
            signal.signal(number, _DEFAULT_HANDLERS[number])

    @property
    def unanswered(self) -> bool:
        """Whether a signal has come, and no exception stands for it."""
        return self.received is not None and (self._tag is None or self._tag() is None)

    def exception(self) -> KeyboardInterrupt:
        """A new exception for the signal that was received."""
        stop = Terminated() if self.received == signal.SIGTERM else KeyboardInterrupt()
        vars(stop)["_tag"] = tag = _Tag()
        self._tag, self._raised_at = weakref.ref(tag), time.monotonic()
        return stop

    def _on_signal(self, number: int, _frame: object) -> None:
        if os.getpid() != self._process:  # a forked worker, which inherited this handler
            signal.signal(number, _DEFAULT_HANDLERS[number])
            signal.raise_signal(number)
        first = self.received is None
        if first:
            self.received = number
        if self.ending:
            return
        if first:
            self._resender.start()
        if self.unanswered or time.monotonic() - self._raised_at > _GRACE_S:
            raise self.exception()

    def _on_unraisable(self, report: Any) -> None:
        """Print no "Exception ignored" for a stop, which will come again."""
        if not isinstance(report.exc_value, KeyboardInterrupt):
            self._outer_hook(report)

    def _resend(self) -> None:
        while not self.ending:
            if self.received and self._tag and self.unanswered:
                _signal_main_thread(self.received)
            time.sleep(_RESEND_S)


def _signal_main_thread(number: int) -> None:
    if sys.platform == "win32":
        _thread.interrupt_main(signal.Signals(number))
    else:  # a real signal also ends a wait
        signal.pthread_kill(threading.main_thread().ident or 0, number)


_listeners: list[_Listener] = []  # at most one: that of the outermost block


@contextlib.contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    """Raise `Terminated` on SIGTERM, and see that neither it nor Ctrl-C is swallowed.

    Code that catches the exception inside the block, to save its work, must keep a reference to
    it until the block ends. A signal that the caller handles or ignores is left alone.
    """
    if _listeners or not _in_main_thread():
        yield
        return
    listener = _Listener()
    try:
        _listeners.append(listener)
        listener.start()
        yield
    finally:
        listener.ending = True  # first, so that no signal can cut the rest short
        _listeners.clear()
        listener.close()
    if listener.unanswered:
        raise listener.exception()


def stop_if_asked() -> None:
    """Raise if a signal has come in `sigterm_as_ctrl_c`, whatever became of its exception."""
    if _listeners and _listeners[0].received and _in_main_thread():
        raise _listeners[0].exception()


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the end of a short block that must not be cut in two."""
    if not _in_main_thread():
        yield
        return
    handlers = {number: signal.getsignal(number) for number in _DEFAULT_HANDLERS}
    # None is a handler that was not set from Python, and could not be put back.
    handlers = {n: each for n, each in handlers.items() if each not in (None, signal.SIG_IGN)}
    held: list[int] = []
    holding = True

    def hold(number: int, _frame: object) -> None:
        if holding:
            held.append(number)
        else:  # the other signal came while the handlers were being put back
            signal.signal(number, handlers[number])
            signal.raise_signal(number)

    try:
        for number in handlers:
            signal.signal(number, hold)
        yield
    finally:
        holding = False
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


def _in_main_thread() -> bool:
    """Only the main thread gets signals, and may set their handlers."""
    return threading.current_thread() is threading.main_thread()
