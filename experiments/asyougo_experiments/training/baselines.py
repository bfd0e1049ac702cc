"""A Stable-Baselines3 model, as `train` drives it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.vec_env import unwrap_vec_wrapper

from asyougo_agents import sb3
from asyougo_experiments.training import checkpoints, curves
from asyougo_gym import Scenario


class Baseline:
    """It trains on one scenario, and its `agent` is scored on another, which has no budgets."""

    def __init__(
        self, algorithm: str, trained: Scenario, scored: Scenario, settings: dict[str, Any]
    ) -> None:
        self._name, self.model = algorithm, sb3.make_model(algorithm, trained, **settings)
        self.agent = sb3.ModelAgent(scored, self.model, env=settings["env"])

    def open_log(self, notes: checkpoints.Notes) -> None:
        """Log to the run's own TensorBoard folder, if it has one, and note which that is."""
        if self.model.tensorboard_log is not None:
            notes.event_file = curves.open_log(self.model, self._name, notes.event_file)

    def learn(self, steps: int, callback: Callable[[], None]) -> None:
        def on_step(*_: object) -> bool:
            callback()
            return True

        fade, start = sb3.FadeEntropy(), self.model.num_timesteps
        fade.init_callback(self.model)
        try:
            callbacks = [fade, ConvertCallback(on_step)]
            self.model.learn(steps - start, callbacks, reset_num_timesteps=start == 0)
        finally:
            fade.on_training_end()

    def log(self, figures: dict[str, float]) -> dict[str, float]:
        """The figures with any learned prices, which also go to SB3's logger."""
        if learner := unwrap_vec_wrapper(self.model.get_env(), sb3.LearnPrices):
            names = "learned_outage_price", "learned_relay_price"
            figures |= dict(zip(names, learner.prices.tolist(), strict=True))
        if hasattr(self.model, "_logger"):  # absent if Ctrl-C came before learning began
            for name, value in figures.items():
                self.model.logger.record(f"score/{name}", value)
            self.model.logger.dump(self.model.num_timesteps)
        return figures

    def to_bytes(self, notes: checkpoints.Notes) -> bytes:
        return checkpoints.to_bytes(self.model, notes)

    def restore(self, path: Path) -> None:
        checkpoints.restore(path, self.model)
