import pytest

from asyougo_experiments.leaderboard.suites import suite as suites


@pytest.fixture
def short(monkeypatch):
    """The paper suite's quick trails, cut to 20 steps."""
    monkeypatch.setitem(suites.DATA, "early", 10)
    monkeypatch.setitem(suites.DATA["sizes"]["quick"], "steps", 20)


@pytest.fixture
def small(monkeypatch, short):
    """One short case in each track."""
    for track in suites.DATA["tracks"].values():
        monkeypatch.setitem(track, "cases", dict([next(iter(track["cases"].items()))]))


@pytest.fixture(scope="session")
def damage(tmp_path_factory):
    """Saves a text with junk in place of some letters, and gives its path and what it holds."""

    def save(text, edits):
        for spot, junk in edits:
            text = text[:spot] + junk + text[spot + 1 :]
        path = tmp_path_factory.mktemp("survey") / "survey.txt"
        path.write_text(text, encoding="utf-8")
        return path, text

    return save
