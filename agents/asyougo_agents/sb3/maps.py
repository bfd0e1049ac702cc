"""What Stable-Baselines3 (SB3) needs to learn the map problem: features, and a curriculum."""

from typing import Any, Self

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


class FastMapFeatures(MapFeatures):
    """`MapFeatures` with less work. Weights and results are the same, to float32's rounding.

    It looks only at the places ahead, keeps a rollout's views for the epochs that follow, and takes
    gradients only at the places that win a maximum. Rounding is enough to change a seeded run, so
    `make_model` keeps to `MapFeatures`.

    Args:
        observation_space: That of `AsYouGoMap-v0`, unscaled.
        rows: The scenario's `map_rows`.
        columns: Its `map_columns`.
    """

    def __init__(self, observation_space: spaces.Box, rows: int, columns: int) -> None:
        super().__init__(observation_space, rows, columns)
        self._kept: dict[bytes, tuple[Array, Array, Array]] = {}  # `_look`'s, by observation

    def train(self, mode: bool = True) -> Self:
        """Set the `mode`. SB3 makes it false before each rollout, when the old views can go."""
        if not mode:
            self._kept.clear()
        return super().train(mode)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """The features of `observations`, which have the shape (paths, width)."""
        paths, device = len(observations), observations.device
        seen = self._look(observations.detach().cpu().numpy())
        # Paths have different numbers of places ahead, so those of all paths go in one list.
        places, ahead, here = (
            torch.as_tensor(np.concatenate(each), device=device) for each in zip(*seen, strict=True)
        )
        counts = torch.tensor([len(of_path) for of_path, _, _ in seen], device=device)
        path = torch.repeat_interleave(counts)  # that each place belongs to

        def pool(chosen: Any) -> tuple[torch.Tensor, torch.Tensor]:
            """The chosen places' outputs, and each path's maxima, by move, view and channel."""
            outputs = self.each_place(places[chosen]).flatten(1)
            outputs = outputs[:, None].where(ahead[chosen][:, :, None], -torch.inf).flatten(1)
            nothing = outputs.new_full((paths, outputs.shape[1]), -torch.inf)
            index = path[chosen][:, None].expand_as(outputs)
            return outputs, nothing.scatter_reduce(0, index, outputs, "amax")

        with torch.no_grad():
            outputs, best = pool(slice(None))
        if torch.is_grad_enabled():  # every other place has a gradient of 0
            _, best = pool(((outputs == best[path]) & (outputs > -torch.inf)).any(dim=1))
        return torch.cat([here, best.masked_fill(best == -torch.inf, 0)], dim=1)

    def _look(self, observations: Array) -> list[tuple[Array, Array, Array]]:
        """Each observation's `Views`, with only the places that lie ahead of some move.

        Their shapes are (places, view, feature), (places, move) and (1, features).
        """
        keys = [observation.tobytes() for observation in observations]
        if not all(key in self._kept for key in keys):
            seen = views.look(np, rules.read(observations, *self._grid))
            places, ahead = seen.places.transpose(1, 3, 2, 0), seen.ahead.transpose(0, 2, 1)
            for path, (key, wanted) in enumerate(zip(keys, ahead.any(axis=2), strict=True)):
                self._kept[key] = places[path, wanted], ahead[path, wanted], seen.here[path, None]
        return [self._kept[key] for key in keys]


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
