"""Trains a deep RL agent, and evaluates it as it learns. Needs the `sb3` extra."""

from asyougo_experiments.training.run import Training, train

__all__ = ["Training", "train"]
