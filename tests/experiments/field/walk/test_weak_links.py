"""A weak link must not be flattered, and a journal must reach the drive."""

import errno
import os

import numpy as np
import pytest

from asyougo_experiments.field.walk import Walk, typed
from asyougo_gym import InputError

fcntl = pytest.importorskip("fcntl")


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    return tmp_path / "w"


def outage(walk, *reading, **more):
    walk.measure(*reading, **more)
    return walk.place(5)["outage"]


@pytest.mark.parametrize("true", [0.01, 0.2, 0.5, 0.8, 0.95])
@pytest.mark.parametrize("counted", [True, False])
def test_heard_packets_give_the_true_outage(path, true, counted):
    powers = np.random.default_rng(1).exponential(-1 / np.log1p(-true), 1000)
    heard = -97 + 10 * np.log10(powers[powers >= 1])
    counts = {"heard": len(heard), "sent": 1000} if counted else {}
    slope = -(1 - true) * np.log1p(-true)  # of the outage, in the log of the mean
    with Walk(path) as walk:
        assert outage(walk, heard, **counts) == pytest.approx(
            true, abs=3.5 * slope / len(heard) ** 0.5
        )


def test_counts_outweigh_a_lucky_reading_and_a_lone_one_is_warned_of(path):
    with Walk(path) as walk:
        walk.enter(typed.understand("-93 20/100"))
        assert walk.place(5)["outage"] == pytest.approx(0.8, abs=0.04)
        assert outage(walk, -93) == pytest.approx(-np.expm1(-(10**-0.4)))
        assert "Lost packets have no RSSI" in walk.status()["warnings"][0]
        with pytest.raises(InputError, match="heard"):
            walk.measure([-90, -91], heard=1, sent=9)


@pytest.mark.parametrize("raw", [True, False])
def test_noise_is_taken_out_once_even_from_one_reading_a_stop(path, raw):
    with Walk(path, {"sensitivity_dbm": -137}) as walk:
        for snr in -3, -9, -6, -12:
            rssi = -117 + (10 * np.log10(1 + 10 ** (snr / 10)) if raw else snr)
            told = outage(walk, rssi, snr_db=snr)
    assert told == pytest.approx(-np.expm1(-(10**-0.8)), rel=1e-4)


def test_only_a_held_lock_is_blamed_on_another_walk(path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    with Walk(path), pytest.raises(InputError, match="Another walk"):
        Walk(path)
    monkeypatch.setattr(fcntl, "flock", no_locks)
    with pytest.warns(UserWarning, match="No locks"), Walk(path) as walk:
        assert walk.measure(-50)["position"] == 1


def test_on_macos_each_entry_is_flushed_to_the_drive(path, monkeypatch):
    asked = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: asked.append(command))
    with Walk(path) as walk:
        walk.measure(-50)
    assert asked == [51, 51]
