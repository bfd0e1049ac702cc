"""What Stable-Baselines3 (SB3) needs to learn the map problem: features, and a curriculum."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from asyougo_agents.maps import views
from asyougo_gym.arrays import Array
from asyougo_gym.maps import rules
from asyougo_gym.maps.problem import MapProblem

_WIDTH = 32  # of the hidden layers of the MLP that looks at a place
_CHANNELS = 8  # its outputs


class MapFeatures(BaseFeaturesExtractor):
    """The land as seen from the last node and from the walker, as the first layers of a policy.

    One MLP looks at each place's heights, slopes and clearances in both views. Its outputs are
    max-pooled over the places that lie ahead of each move, and the measured link is added. Saved
    models refer to this class by name, and their weights to what it computes.

    Args:
        observation_space: That of `AsYouGoMap-v0`, unscaled.
        rows: The scenario's `map_rows`.
        columns: Its `map_columns`.
    """

    def __init__(self, observation_space: spaces.Box, rows: int, columns: int) -> None:
        levels = observation_space.shape[0] - rules.COUNTS - rows * columns
        super().__init__(observation_space, 2 * 2 * _CHANNELS + views.here_features(levels))
        self._grid = rows, columns
        self.each_place = torch.nn.Sequential(
            torch.nn.Linear(views.PLACE_FEATURES, _WIDTH),
            torch.nn.ReLU(),
            torch.nn.Linear(_WIDTH, _WIDTH),
            torch.nn.ReLU(),
            torch.nn.Linear(_WIDTH, _CHANNELS),
        )

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """The features of `observations`, which have the shape (paths, width)."""
        # The views have nothing to learn, so numpy can work them out.
        seen = views.look(np, rules.read(observations.detach().cpu().numpy(), *self._grid))
        places, ahead, here = (torch.as_tensor(each, device=observations.device) for each in seen)
        each_place = self.each_place(places.permute(1, 2, 3, 0))  # (paths, view, place, channel)
        features = [here]
        for move in range(2):
            is_ahead = ahead[:, move, None, :, None]
            best = each_place.masked_fill(~is_ahead, -torch.inf).max(dim=2).values
            features.append(best.masked_fill(~is_ahead.any(dim=2), 0).flatten(1))
        return torch.cat(features, dim=1)


class MapCurriculum(VecEnvWrapper):
    """Scales rewards, and starts with a more sensitive radio, which fades back to the true one.

    Placing no relay is a trap, since one dead hop costs less than several. With an easier radio
    hops work, so a learner finds out what relays are for.

    Args:
        venv: An `AsYouGoVecEnv` of the map problem, whose episodes all end together.
        head_start_db: How much more sensitive the radio is at first.
        curriculum_steps: The steps of experience over which that falls linearly to 0.
        reward_scale: Multiplies the rewards.
    """

    def __init__(
        self, venv: VecEnv, head_start_db: float, curriculum_steps: int, reward_scale: float
    ) -> None:
        super().__init__(venv)
        self._true_dbm = venv.get_attr("scenario", 0)[0].sensitivity_dbm
        self._head_start_db = head_start_db
        self._curriculum_steps = max(curriculum_steps, 1)
        self._reward_scale = reward_scale
        self._steps = 0
        self._is_eased = False

    def reset(self) -> Any:
        """Start new episodes, with the radio that is due."""
        eased_db = self._head_start_db * max(1 - self._steps / self._curriculum_steps, 0)
        self._is_eased = eased_db > 0
        envs = self.venv.unwrapped
        asked = envs._options[0]  # what the user's `set_options` left for this reset
        if "scenario" in asked:
            self._true_dbm = MapProblem.completed(asked["scenario"]).sensitivity_dbm
        self._true_dbm = asked.get("sensitivity_dbm", self._true_dbm)
        envs.set_options(asked | {"sensitivity_dbm": self._true_dbm - eased_db})
        return self.venv.reset()

    def step_wait(self) -> Any:
        """Step. The radio changes only between episodes."""
        observations, rewards, dones, infos = self.venv.step_wait()
        self._steps += self.num_envs
        if self._is_eased and dones.all():
            observations = self.reset()
        return observations, rewards * np.float32(self._reward_scale), dones, infos

    def state_dict(self) -> dict[str, Array]:
        """What a checkpoint must keep."""
        return {"curriculum_steps_done": np.array(self._steps)}

    def load_state_dict(self, state: dict[str, Array]) -> None:
        """Go on from a `state_dict`."""
        self._steps = int(state["curriculum_steps_done"])
