"""Our learners, by name. A learner is a function `learn(make_env, steps, seed)`.

It trains in environments from `make_env`, for at most `steps` steps in all, and returns a policy
that learns no more.
"""

import pkgutil
from typing import Any, NamedTuple

from asyougo_agents.base import MakeEnv, NotApplicable
from asyougo_agents.catalogue import is_shipped, make_agent
from asyougo_agents.knowledge import Level
from asyougo_gym.arrays import Policy

WORSE_GUESS: dict[str, float] = {"path_loss_exponent": 4, "shadowing_db": 7}  # of the paper's two


class Learner(NamedTuple):
    """One of ours.

    Attributes:
        function: As `module:name`, since some need torch, which is slow to import.
        knows: What it is told.
        most_steps: It declines a larger budget, at which it is too slow or has long been done.
    """

    function: str
    knows: Level
    most_steps: int = 2**17

    def __call__(self, make_env: MakeEnv, steps: int, seed: int) -> Any:
        if steps > self.most_steps:
            raise NotApplicable(f"It is run for up to {self.most_steps:,} steps.")
        return pkgutil.resolve_name(self.function)(make_env, steps, seed)


LEARNERS = {
    "ppo-stock": Learner("asyougo_agents.sb3.learners:ppo_stock", "nothing"),
    "dqn-stock": Learner("asyougo_agents.sb3.learners:dqn_stock", "nothing"),
    "ppo-generic": Learner("asyougo_agents.sb3.learners:ppo_generic", "nothing", 2**40),
    "ppo": Learner("asyougo_agents.sb3.learners:ppo", "features", 2**40),
    "q-learning": Learner(f"{__name__}:q_learning", "features"),
    "model-based-map": Learner("asyougo_agents.maps.model_based:learn", "rules"),
    "learning": Learner(f"{__name__}:learning", "model"),
    "bayes": Learner(f"{__name__}:bayes", "model"),
}


def is_ours(name: str) -> bool:
    """Whether a name is that of one of our learners or agents."""
    return name in LEARNERS or is_shipped(name)


def learning(make_env: MakeEnv, steps: int, seed: int) -> Policy:
    """The paper's learner, by stochastic approximation."""
    return _along_one_trail("learning", make_env, steps, seed)


def bayes(make_env: MakeEnv, steps: int, seed: int) -> Policy:
    """Bayesian regression of the channel, and planning."""
    return _along_one_trail("bayes", make_env, steps, seed)


def q_learning(make_env: MakeEnv, steps: int, seed: int) -> Policy:
    """Tabular Q-learning, on binned outages."""
    return _along_one_trail("q-learning", make_env, steps, seed)


def _along_one_trail(name: str, make_env: MakeEnv, steps: int, seed: int) -> Policy:
    """Let one of our agents learn as it walks, from the paper's worse guess, and then freeze it."""
    env = make_env(max_episode_steps=steps)
    # It is told the radio and the prices. The guess stands in for the channel's true parameters.
    channel = WORSE_GUESS | {"shadowing_samples_db": None, "decorrelation_m": 0}
    belief = env.unwrapped.scenario.without_variation().replace(**channel)
    agent: Any = make_agent(name, belief, env=env.unwrapped.problem.id)
    agent.reset(seed=seed)
    observation, info = env.reset()
    for _ in range(steps):
        observation, _, terminated, _, info = env.step(agent.act(observation, info))
        if terminated:
            observation, info = env.reset()
    policy: Policy = agent.policy()
    return policy
