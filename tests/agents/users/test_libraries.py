"""Where a library lies, and which float type or device it answers in, changes no score."""

import os
import subprocess
import sys
from pathlib import Path

import cloudpickle
import joblib
import numpy as np
import pytest

pytest.importorskip("torch")

import torch

from asyougo_experiments.evaluation import evaluate
from asyougo_gym import InputError
from asyougo_gym.solver import score

COUNTING = """
import numpy as np
STEPS = np.zeros(1)
def act(observation):
    STEPS[0] += 1
    return 4 * int(STEPS[0] % 3 == 0)
"""
WALK = """
import sys
from asyougo_experiments.evaluation import evaluate
print(evaluate("counting.py:act", paths=6, steps=30).at("hop").mean)
assert all("elsewhere" in sys.modules[name].__file__ for name in ("numpy", "cloudpickle"))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_libraries_on_pythonpath(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    for library in cloudpickle, joblib, np:
        for folder in Path(library.__file__).parents[1].glob(f"{library.__name__}*"):
            if folder.suffix != ".dist-info":
                (tmp_path / "elsewhere" / folder.name).symlink_to(folder)
    (tmp_path / "counting.py").write_text(COUNTING)
    path = os.pathsep.join([str(tmp_path / "elsewhere"), *sys.path])
    command = [sys.executable, "-W", "error::UserWarning", "-c", WALK]
    printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})
    assert float(printed) == 3


def in_jax(name):
    def convert(values):
        jnp = pytest.importorskip("jax.numpy")

        return jnp.asarray(values, getattr(jnp, name))

    return convert


def in_torch(dtype):
    return lambda values: torch.tensor(values, requires_grad=True).to(dtype)


class OnDevice(torch.Tensor):
    """As on Apple's GPU: it has no float64, and numpy cannot read it."""

    @classmethod
    def __torch_function__(cls, function, kinds, arguments=(), keywords=None):
        answer = super().__torch_function__(function, kinds, arguments, keywords)
        if function is torch.Tensor.cpu:
            return answer.as_subclass(torch.Tensor)
        if isinstance(answer, np.ndarray) or function is torch.Tensor.double:
            raise TypeError("Bring it to the CPU first.")
        return answer


FORMS = {
    "numpy float16": lambda values: values.astype(np.float16),
    "numpy longdouble": lambda values: values.astype(np.longdouble),
    "torch float16": in_torch(torch.float16),
    "torch bfloat16": in_torch(torch.bfloat16),
    "torch float8": in_torch(torch.float8_e4m3fn),
    "a list of tensors": lambda values: list(in_torch(torch.bfloat16)(values)),
    "a device": lambda values: in_torch(torch.bfloat16)(values).as_subclass(OnDevice),
    "jax float16": in_jax("float16"),
    "jax bfloat16": in_jax("bfloat16"),
    "jax's bfloat16 in numpy": lambda values: np.asarray(in_jax("bfloat16")(values)),
}


@pytest.mark.parametrize("form", FORMS)
def test_probabilities_of_any_float_type(form):
    # Thirds are rounded alike, so they do not sum to 1 and are still thirds.
    thirds = np.array([1, 0, 0, 1, 1, 0]) / 3
    one, batch = (lambda o: FORMS[form](thirds)), lambda o: FORMS[form](thirds + 0 * o[:, :1])
    expected = evaluate(lambda o: thirds, paths=3, steps=10).at("cost")
    assert evaluate(one, paths=3, steps=10).at("cost") == expected
    assert evaluate(batch, paths=3, steps=10).at("cost") == expected
    with pytest.raises(InputError, match="not probabilities"):
        evaluate(lambda o: FORMS[form](thirds * 2), paths=3, steps=10)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("form", [*reversed(FORMS)])
def test_they_have_their_exact_score(form):
    thirds = np.array([1, 0, 0, 1, 1, 0]) / 3
    exact = score(lambda o: FORMS[form](thirds + 0 * o[:, :1]), {"shadowing_db": 0})
    assert exact.hop == pytest.approx(sum(3.0**-k for k in range(5)))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.float8_e4m3fn])
def test_scores_and_actions_on_a_device(dtype):
    class Scores(torch.nn.Module):
        def forward(self, observations):
            chosen = 4 * (observations[:, 0] >= 3)
            return torch.eye(6)[chosen].to(dtype).as_subclass(OnDevice)

    class Agent:
        def reset(self, num_paths):
            pass

        def act(self, observations, info):
            return torch.tensor(4 * (observations[:, 0] >= 3)).as_subclass(OnDevice)

    for agent in Scores(), Agent():
        assert evaluate(agent, paths=2, steps=12).at("hop").mean == 3
