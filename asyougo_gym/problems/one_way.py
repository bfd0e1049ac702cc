"""The paper's problem: an endless trail, with traffic towards the sink."""

from asyougo_gym.problems.base import AS_YOU_GO, Problem


class OneWay(Problem):
    id, one_link = AS_YOU_GO, True
