"""A disk that refuses a checkpoint neither ends the run nor loses the model without a word."""

import errno
import os
import tempfile
from functools import partial
from pathlib import Path

import pytest

pytest.importorskip("torch")

from stable_baselines3 import A2C

from asyougo_experiments import files, training
from asyougo_experiments.training import saving
from asyougo_gym import InputError

train = partial(training.train, "a2c", steps=64, paths=4, layers=[4], n_steps=8)


@pytest.fixture
def refuse(monkeypatch, tmp_path):
    """Have the disk refuse the files for which a function is true."""
    monkeypatch.setattr(saving, "_WAITS_S", (0, 0, 0))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    replace = os.replace

    def install(refused):
        def flaky(source, target, **more):
            if refused(Path(target)):
                raise OSError(errno.ENOSPC, "No space left on device")
            replace(source, target, **more)

        monkeypatch.setattr(os, "replace", flaky)

    return install


def test_refused_checkpoints_get_one_warning_and_the_run_goes_on(tmp_path, monkeypatch, refuse):
    monkeypatch.setattr("asyougo_experiments.training.run._CHECKPOINT_S", 0)
    steps = [0]
    refuse(lambda _: 8 <= steps[-1] < 40)
    with pytest.warns(UserWarning, match="No space left on device.*goes on") as caught:
        train(out=tmp_path / "m.zip", progress=lambda done, _: steps.append(done))
    assert len(caught) == 1 and A2C.load(tmp_path / "m.zip").num_timesteps == 64


def test_the_last_save_is_tried_again(tmp_path, refuse):
    answers = iter([True, True, True])
    refuse(lambda _: next(answers, False))
    train(out=tmp_path / "out/m.zip")
    assert [each.name for each in (tmp_path / "out").iterdir()] == ["m.zip"]
    assert A2C.load(tmp_path / "out/m.zip").num_timesteps == 64


def test_ctrl_c_during_the_last_save_does_not_lose_it(tmp_path, monkeypatch):
    write = files.write

    def interrupted(*_):
        monkeypatch.setattr(files, "write", write)
        raise KeyboardInterrupt

    monkeypatch.setattr(files, "write", interrupted)
    assert train(out=tmp_path / "m.zip").interrupted
    assert A2C.load(tmp_path / "m.zip").num_timesteps == 64


@pytest.mark.parametrize(("locked", "kept_in"), [("m.zip", "out"), ("out", ".")])
def test_a_model_that_cannot_go_to_its_path_is_rescued(tmp_path, refuse, locked, kept_in):
    refuse(lambda path: locked in path.parts[-2:])
    with pytest.raises(InputError, match="The model is saved as") as refusal:
        train(out=tmp_path / "out/m.zip")
    (spare,) = (tmp_path / kept_in).glob("rescued-*.zip")
    assert str(spare) in str(refusal.value) and A2C.load(spare).num_timesteps == 64


def test_a_model_that_can_go_nowhere_is_said_to_be_lost(tmp_path, refuse):
    train(out=tmp_path / "m.zip", steps=32)
    refuse(lambda _: True)
    with pytest.raises(InputError, match="since the last checkpoint is lost"):
        train(out=tmp_path / "m.zip", resume=True)
    assert A2C.load(tmp_path / "m.zip").num_timesteps == 32
