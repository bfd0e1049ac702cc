import pytest

from asyougo_experiments import training
from asyougo_experiments.evaluation import evaluate


@pytest.fixture
def short_simulations(monkeypatch):
    def short(*arguments, **keywords):
        return evaluate(*arguments, **keywords | {"paths": 4, "steps": 50})

    monkeypatch.setattr(training, "evaluate", short)
