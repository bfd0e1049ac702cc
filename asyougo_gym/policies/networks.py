"""Torch modules as functions of a batch. Does not import torch."""

import contextlib
import itertools
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError
from asyougo_gym.policies.snapshots import Snapshot, loaded

# An exported module may insist on one shape: any number of rows, no batch axis, or so many rows.
_ROWS = [(-1,), (), *((rows,) for rows in (*range(1, 65), 100, 128, 256, 512, 1000, 1024))]


def is_module(policy: Any) -> bool:
    """Whether `policy` is a torch module, or an exported program."""
    kinds = loaded("torch.nn", "Module"), loaded("torch.export", "ExportedProgram")
    return isinstance(policy, kinds)


@dataclass
class Module:
    """The action with the highest score, from a torch module in evaluation mode."""

    module: Any
    actions: int
    dtype: Any
    rows: tuple[int, ...]

    @classmethod
    def fitted(cls, module: Any, actions: int, trials: Array) -> "Module":
        """Find the type and shape of input that works. Else the walk reports the usual one."""
        torch = sys.modules["torch"]
        module = module if isinstance(module, torch.nn.Module) else module.module()
        if len(getattr(module, "in_keys", ())) > 1:
            raise InputError(
                f"This module reads {module.in_keys}, and not the observation alone. "
                "Wrap it in a function or an agent class that supplies the rest."
            )
        own = [each.dtype for each in module.parameters() if each.is_floating_point()][:1]
        dtypes = [*own, torch.float32, torch.float64, torch.bfloat16, torch.float16]
        twins = Snapshot(module).copy(0), module
        for twin, rows, dtype in itertools.product(twins, _ROWS, dict.fromkeys(dtypes)):
            with contextlib.suppress(Exception):
                cls(twin, actions, dtype, rows)(trials)
                return cls(module, actions, dtype, rows)
        return cls(module, actions, dtypes[0], _ROWS[0])

    def __call__(self, observations: Array) -> Any:
        torch, module, (count, width) = sys.modules["torch"], self.module, observations.shape
        size = count if self.rows == (-1,) else int(np.prod(self.rows))
        padded = np.resize(observations, (-(-count // size) * size, width))
        tensors = itertools.chain(module.parameters(), module.buffers())
        device = next((each.device for each in tensors), None)
        inputs = torch.tensor(padded, dtype=self.dtype, device=device).split(size)
        modes = [(part, part.training) for part in module.modules() if hasattr(part, "training")]
        try:
            with contextlib.suppress(NotImplementedError):  # exporting fixes the mode
                if any(training for _, training in modes):
                    module.eval()
            with torch.no_grad():
                parts = [self._forward(part.reshape(*self.rows, width)) for part in inputs]
        finally:
            for part, training in modes:
                part.training = training
        if not torch.is_tensor(parts[0]):
            raise InputError(
                f"The module returns a {type(parts[0]).__name__}, not a tensor of action scores. "
                "Give a function that calls it and returns actions or their probabilities."
            )
        # First to the CPU, since a device may lack float64, as Apple's GPU does.
        scores = (torch.cat if self.rows else torch.stack)([part.cpu() for part in parts])[:count]
        if scores.isnan().any():
            raise InputError("The module's action scores hold NaN. Check its weights.")
        return scores.double().argmax(-1) if scores.shape[1:] == (self.actions,) else scores

    def _forward(self, inputs: Any) -> Any:
        if not hasattr(self.module, "in_keys"):
            return self.module(inputs)
        tensordict = sys.modules["tensordict"]  # a TorchRL actor
        data = tensordict.TensorDict({self.module.in_keys[0]: inputs}, [len(inputs)])
        with tensordict.nn.set_interaction_type(tensordict.nn.InteractionType.DETERMINISTIC):
            data = self.module(data)
        return data["action" if "action" in data else self.module.out_keys[0]]
