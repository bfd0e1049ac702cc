"""A Stable-Baselines3 model, as `train` drives it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.vec_env import unwrap_vec_wrapper

from asyougo_agents import sb3
from asyougo_experiments.training import checkpoints
from asyougo_gym import Scenario


class Baseline:
    """It trains on one scenario, and its `agent` is scored on another, which has no budgets."""

    def __init__(
        self, algorithm: str, trained: Scenario, scored: Scenario, settings: dict[str, Any]
    ) -> None:
        self._name, self.model = algorithm, sb3.make_model(algorithm, trained, **settings)
        self.agent = sb3.ModelAgent(scored, self.model, env=settings["env"])

    def learn(self, steps: int, callback: Callable[[], None]) -> None:
        def on_step(*_: object) -> bool:
            callback()
            return True

        fade, start = sb3.FadeEntropy(), self.model.num_timesteps
        fade.init_callback(self.model)
        try:
            how = {"tb_log_name": self._name, "reset_num_timesteps": not start}
            self.model.learn(steps - start, [fade, ConvertCallback(on_step)], **how)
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

    def save(self, path: Path, notes: dict[str, Any], finished: bool) -> None:
        checkpoints.save(path, self.model, notes, finished)

    def restore(self, path: Path) -> None:
        checkpoints.restore(path, self.model)
