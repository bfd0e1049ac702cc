"""Wrappers for exact regret, constraint costs and a policy's memory."""

from asyougo_gym.wrappers.costs import RecordCosts, VectorRecordCosts
from asyougo_gym.wrappers.regret import RecordRegret, VectorRecordRegret
from asyougo_gym.wrappers.summaries import SummariseLinks, VectorSummariseLinks

__all__ = [
    "RecordCosts",
    "RecordRegret",
    "SummariseLinks",
    "VectorRecordCosts",
    "VectorRecordRegret",
    "VectorSummariseLinks",
]
