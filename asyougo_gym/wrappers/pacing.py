"""Our wrappers must see every step of the trail, whatever lies between them and the environment."""

from typing import Any

import numpy as np

from asyougo_gym.arrays import Info
from asyougo_gym.errors import InputError


class Pace:
    """Refuses a step of a wrapper that was not exactly one step of the trail, or an autoreset.

    It counts an episode's observations from 1, by `info["position"]`.
    """

    def __init__(self, wrapper: Any) -> None:
        self._name = type(wrapper).__name__
        native = wrapper.unwrapped
        task = native.get_attr("problem")[0] if hasattr(native, "get_attr") else native.problem
        self._to_count = 1 - task.first_position
        self._stays_at_end = task.idle_last_steps
        self._count: Any = None  # unknown, if the episode began before the wrapping
        self._ended: Any = False

    def reset(self, info: Info) -> None:
        """Take in the `info` of a reset, of all paths or of some."""
        chosen = info.get("_position", True)
        count = info["position"] + self._to_count
        if np.any(chosen & (count != 1)):
            raise self._refusal()
        if np.all(chosen):
            self._count, self._ended = count, False
        elif self._count is not None:
            self._count, self._ended = np.where(chosen, 1, self._count), self._ended & ~chosen

    def step(self, info: Info, terminated: Any, truncated: Any) -> Any:
        """Whether each path took a step, and did not spend this one on an autoreset."""
        count = reached = info["position"] + self._to_count
        if "final_info" in info:
            final = info["final_info"]["position"] + self._to_count
            reached = np.where(info["_final_info"], final, count)
        if self._stays_at_end:
            reached = reached + terminated
        # A second location is reached only from the first, so a reset from within is no fault.
        if self._count is not None:
            fine = (reached == self._count + 1) | (self._ended & (reached == 1))
            if fine is not True and not np.all(fine | (reached == 2) & (self._count != 2)):
                raise self._refusal()
        self._count, self._ended = count, terminated | truncated
        return reached != 1

    def _refusal(self) -> InputError:
        return InputError(
            f"A wrapper inside {self._name} repeats or skips steps, so its figures would be "
            f"wrong. Apply {self._name} first, and the other wrapper around it."
        )
