"""Runs agents on links that were measured along a real trail, in place of simulated ones."""

from asyougo_experiments.field.replay.environment import recorded_env
from asyougo_experiments.field.replay.reading import Recording, read_recording
from asyougo_experiments.field.replay.walking import Chain, Replay, replay

__all__ = ["Chain", "Recording", "Replay", "read_recording", "recorded_env", "replay"]
