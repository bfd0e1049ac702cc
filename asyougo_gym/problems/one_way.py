"""The paper's problem: an endless trail, with traffic towards the sink."""

from asyougo_gym.problems.base import AS_YOU_GO, Problem


class OneWay(Problem):
    """The rules of `Problem`, unchanged. `AsYouGoEnv`'s docstring states them as an MDP."""

    id = AS_YOU_GO
    one_link = True
