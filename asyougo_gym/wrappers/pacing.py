"""Our wrappers must see every step of the trail, whatever lies between them and the environment."""

from typing import Any

import numpy as np

from asyougo_gym.arrays import Info
from asyougo_gym.errors import InputError


class Pace:
    """Refuses a step of a wrapper that was not exactly one step of the trail, or an autoreset."""

    def __init__(self, wrapper: Any) -> None:
        self._name = type(wrapper).__name__
        self._position: Any = None  # unknown, if the episode began before the wrapping
        self._ended: Any = False

    def reset(self, info: Info) -> None:
        chosen = info.get("_position", True)
        if np.any(chosen & (info["position"] != 1)):
            raise self._refusal()
        if np.all(chosen):
            self._position, self._ended = info["position"] + 0, False
        elif self._position is not None:
            self._position, self._ended = np.where(chosen, 1, self._position), self._ended & ~chosen

    def step(self, info: Info, ended: Any) -> Any:
        """Whether each path took a step, and did not spend this one on an autoreset."""
        position = reached = info["position"]
        if "final_info" in info:
            reached = np.where(info["_final_info"], info["final_info"]["position"], position)
        # A second location is reached only from the first, so a reset from within is no fault.
        if self._position is not None:
            fine = (reached == self._position + 1) | (self._ended & (reached == 1))
            if fine is not True and not np.all(fine | (reached == 2) & (self._position != 2)):
                raise self._refusal()
        self._position, self._ended = position + 0, ended
        return reached != 1

    def _refusal(self) -> InputError:
        return InputError(
            f"A wrapper inside {self._name} repeats or skips steps, so its figures would be "
            f"wrong. Apply {self._name} first, and the other wrapper around it."
        )
