"""Converts a policy's output to a numpy array, from any library, float type and device."""

import functools
from typing import Any, NamedTuple

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError

ROUNDING = 1e-4
# How far rounding may move a sum of probabilities, by the start of a narrow float type's name.
_NARROW = {"float16": 0.01, "bfloat16": 0.03, "float8": 0.15}


class Answer(NamedTuple):
    """A policy's answer.

    Attributes:
        values: Actions or their probabilities. Narrow floats are widened, which is exact.
        rounding: How far their float type may have moved a sum of probabilities.
    """

    values: Array
    rounding: float


def on_cpu(answer: Any) -> Any:
    """A torch tensor, brought from its device and its graph. Anything else is left as it is."""
    return answer.detach().cpu() if hasattr(answer, "detach") else answer


def read(answer: Any) -> Answer:
    """Read a number, an array or a tensor, or a list of them."""
    if isinstance(answer, list | tuple) and answer:
        return stack([read(part) for part in answer], type(answer).__name__)
    answer = on_cpu(answer)
    if hasattr(answer, "detach"):
        rounding = _rounding(answer.dtype)
        return Answer(np.asarray(answer.float() if rounding > ROUNDING else answer), rounding)
    values = np.asarray(answer)
    rounding = _rounding(values.dtype)
    return Answer(values.astype(np.float32) if rounding > ROUNDING else values, rounding)


def stack(parts: list[Answer], kind: str = "list") -> Answer:
    """Several answers as one, with a new first axis. `kind` names what held them."""
    try:
        values = np.array([part.values for part in parts])
    except ValueError:
        raise InputError(
            f"The policy returned a ragged {kind}. Return the actions alone, "
            "as model.predict(...)[0] does."
        ) from None
    return Answer(values, max(part.rounding for part in parts))


@functools.cache
def _rounding(dtype: Any) -> float:
    name = str(dtype).removeprefix("torch.")
    return next((_NARROW[start] for start in _NARROW if name.startswith(start)), ROUNDING)
