"""Agents for the AsYouGo environments: the paper's, ours, and baselines.

`make_agent` builds any of them by name. The paper's three (arXiv:1709.01566) are `OptAsYouGo`,
`OptAsYouGoLearning` and `OptAsYouGoAdaptiveLearning`. To write your own, give a class the two
methods of `Agent`, or subclass `BatchAgent`.
"""

from asyougo_agents.base import Agent, BatchAgent, NotApplicable
from asyougo_agents.baselines import FixedSpacing, RandomAgent
from asyougo_agents.bayes.agent import Bayes, BayesBudget
from asyougo_agents.catalogue import AGENT_NAMES, make_agent
from asyougo_agents.paper.explore_forward import (
    ExploreForwardAdaptiveLearning,
    ExploreForwardLearning,
)
from asyougo_agents.paper.opt_as_you_go import (
    OptAsYouGo,
    OptAsYouGoAdaptiveLearning,
    OptAsYouGoLearning,
    ThresholdAgent,
)
from asyougo_agents.paper.step_sizes import StepSize
from asyougo_agents.pretrained import Pretrained
from asyougo_agents.q_learning import QLearning
from asyougo_agents.scout.agent import Scout

__all__ = [
    "AGENT_NAMES",
    "Agent",
    "BatchAgent",
    "Bayes",
    "BayesBudget",
    "ExploreForwardAdaptiveLearning",
    "ExploreForwardLearning",
    "FixedSpacing",
    "NotApplicable",
    "OptAsYouGo",
    "OptAsYouGoAdaptiveLearning",
    "OptAsYouGoLearning",
    "Pretrained",
    "QLearning",
    "RandomAgent",
    "Scout",
    "StepSize",
    "ThresholdAgent",
    "make_agent",
]
