import pytest

from asyougo_experiments.leaderboard import suite


@pytest.fixture
def short(monkeypatch):
    """The paper suite's quick trails, cut to 20 steps."""
    monkeypatch.setitem(suite.DATA, "early", 10)
    monkeypatch.setitem(suite.DATA["sizes"]["quick"], "steps", 20)


@pytest.fixture
def small(monkeypatch, short):
    """One short case in each track."""
    for track in suite.TRACKS:
        monkeypatch.setitem(suite.DATA, track, dict([next(iter(suite.DATA[track].items()))]))
