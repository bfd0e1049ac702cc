"""Advises someone who lays real relays, and keeps a journal. Start with `walk.py`."""

from asyougo_experiments.field.walk.signals import Questioned
from asyougo_experiments.field.walk.walk import Walk

__all__ = ["Questioned", "Walk"]
