import pytest

from asyougo_experiments.evaluation import evaluate


@pytest.fixture
def short_simulations(monkeypatch):
    def short(*arguments, **keywords):
        return evaluate(*arguments, **keywords | {"paths": 4, "steps": 50})

    # By name, since importing it here would fail where there is no torch.
    monkeypatch.setattr("asyougo_experiments.training.run.evaluate", short)
