"""Trains `student` by regression on the solver's exact action values.

The network predicts the value of walking on: the hop cost, in mW, at which placing a relay here is
as good as walking on. The agent places if its best hop cost is at most that. Data are gathered
under the network's own policy and labelled by the solver, as in DAgger. The solver sees the true
channel parameters. The network sees only the measured links.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors.torch import save

from asyougo_agents.student import agent as student
from asyougo_agents.student.senses import Senses
from asyougo_experiments.training.checkpoints import Notes
from asyougo_gym import Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.errors import InputError, NoExactOptimum, whole_number
from asyougo_gym.ground import Simulated
from asyougo_gym.problems import Problem
from asyougo_gym.solver.prices import require_simulated
from asyougo_gym.solver.referee import Referee
from asyougo_gym.stepping.arguments import GroundMaker
from asyougo_gym.vector import AsYouGoVectorEnv

STEPS = 40_000_000
_CHUNK = 32  # steps of truncated backpropagation through time
_BATCH = 96  # parallel environments in one minibatch
_EPOCHS = 2  # passes over each chunk
_WIDTH = 64  # units in each hidden layer
_MEMORY = 32  # units in the GRU
_RATE = 1.2e-2  # Adam's first learning rate, which falls linearly to 0
# Episode lengths are log-uniform between these numbers of steps.
_SHORTEST = 48
_LONGEST = 3000
_FOCUS = 0.5  # how near a tie, in about its logarithm, a step counts for half


class NoTeacher(NoExactOptimum):
    """`NoExactOptimum`, worded for `train student`."""

    def __str__(self) -> str:
        return (
            f"`train student` learns from the exact optimum, and there is none {self.args[0]}. "
            "The other algorithms, such as `train ppo`, need none."
        )


def grounds(scenario: Scenario) -> list[tuple[int, float, Scenario]]:
    """The training distribution, as `(parallel environments, loss weight, scenario)` by kind.

    Every kind randomises the channel parameters around those of `scenario`. In order, they add
    nothing; correlated shadowing; change within an episode; counted packets; and all three.
    """
    exponent, spread = scenario.path_loss_exponent, scenario.shadowing_db
    drawn = scenario.vary or {
        "path_loss_exponent": (0.72 * exponent, 1.2 * exponent),
        "shadowing_db": (0.45 * spread, 1.4 * spread),
    }
    persisting = {"decorrelation_m": (0, 5.5 * scenario.step_m)} | drawn
    kinds: list[tuple[int, float, dict[str, Any]]] = [
        (320, 2, {}),
        (352, 2, {"vary": persisting}),
        (608, 1.6, {"change_every": scenario.change_every or 100}),
        (192, 1, {"probe_packets": scenario.probe_packets or 100}),
        (64, 0.5, {"vary": persisting, "change_every": 500, "probe_packets": 30}),
    ]
    plain = {
        "vary": drawn,
        "change_every": None,
        "probe_packets": None,
        "shadowing_samples_db": None,
    }
    return [(paths, weight, scenario.replace(**plain | kind)) for paths, weight, kind in kinds]


class Network(torch.nn.Module):
    """`student.think`, over chunks of steps."""

    num_timesteps = _total_timesteps = 0  # as an SB3 model has

    def __init__(self, features: int) -> None:
        super().__init__()
        self.sense, self.memory = torch.nn.Linear(features, _WIDTH), torch.nn.GRU(_WIDTH, _MEMORY)
        self.judge = torch.nn.Linear(_WIDTH + _MEMORY, _WIDTH)
        self.answer = torch.nn.Linear(_WIDTH, 1)

    def forward(self, features: torch.Tensor, state: torch.Tensor) -> torch.Tensor:
        """The inverse hyperbolic sine of the value of walking on, shape `(steps, paths)`.

        Args:
            features: Shape `(steps, paths, features)`, where a path is one parallel environment.
            state: The GRU's state before the first step, shape `(paths, _MEMORY)`.
        """
        seen = self.sense(features).relu()
        both = torch.cat([seen, self.memory(seen, state[None])[0]], dim=-1)
        answer: torch.Tensor = self.answer(self.judge(both).relu())[..., 0]
        return answer


class _Class:
    """Parallel environments of one kind from `grounds`, which follow the network's policy."""

    def __init__(self, paths: int, site: Scenario, dice: np.random.Generator) -> None:
        self._envs, self._dice = AsYouGoVectorEnv(paths, site, None), dice
        self._referee, self._senses = Referee(self._envs), Senses(self._envs.problem, paths)
        # Far beyond the seeds of `evaluate` and the leaderboard.
        self._seen, self._info = self._envs.reset(seed=int(dice.integers(1, 2**62)) << 128)
        self._state, self._ends = np.zeros((paths, _MEMORY), np.float32), self._lengths()

    def _lengths(self) -> Array:
        return _SHORTEST * (_LONGEST / _SHORTEST) ** self._dice.random(self._envs.num_envs)

    def walk(self, weights: dict[str, Array]) -> list[Array]:
        """Take `_CHUNK` steps, and label them.

        Returns:
            The GRU's state at the start, `(1, paths, _MEMORY)`. Then, by step and environment: the
                features, the best hop cost (mW), the true value of walking on (mW), and whether
                walking on was allowed.
        """
        envs, problem = self._envs, self._envs.problem
        if (ended := self._info["position"] > self._ends).any():
            self._seen, info = envs.reset(options={"reset_mask": ended})
            for key in "position", "measured", "link_outages":
                self._info[key][ended] = info[key][ended]
            self._state[ended], self._ends = 0, np.where(ended, self._lengths(), self._ends)
        first, rows = self._state[None].copy(), []
        for _ in range(_CHUNK):
            info, free = self._info, ~problem.must_place(self._seen)
            links = info["measured"], info["link_outages"], problem.distance(self._seen)
            features, cost, best = self._senses.read(*links, info["position"] == 1)
            walk, self._state = student.think(
                weights, features := features.astype(np.float32), self._state
            )
            regrets = self._referee.before()(np.array([0 * best, best]))
            rows.append((features, cost, cost + regrets[0] - regrets[1], free))
            self._seen, _, _, _, self._info = envs.step(best * ((cost <= walk) | ~free))
        return [first, *(np.array(each, np.float32) for each in zip(*rows, strict=True))]


def _require_teacher(ground: GroundMaker, sites: list[Scenario]) -> None:
    """Refuse, before any training, sites where the solver has no action values to teach."""
    try:
        require_simulated(ground)
        for site in sites:
            envs = AsYouGoVectorEnv(1, site, None)
            envs.reset(seed=0)
            Referee(envs).before()
    except NoExactOptimum as error:
        raise NoTeacher(*error.args) from None


class Lessons:
    """A student's training, as `train` drives it. Its `agent` has views of the live weights."""

    def __init__(
        self, problem: Problem, seed: int, ground: GroundMaker = Simulated, **others: Any
    ) -> None:
        if refused := [
            name for name in others if name != "env" and others[name] not in (None, False)
        ]:
            raise InputError(f"student takes no {refused[0].removesuffix('_log')}. Leave it out.")
        if problem.scenario.has_budget:
            raise InputError(
                "student takes no budgets (constraints). Set the cost weights outage_price and "
                "relay_price, or train ppo-lagrangian."
            )
        self._scenario, self._seed = problem.scenario, whole_number("seed", seed, 0, 2**32 - 1)
        self._grounds = grounds(problem.scenario)
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self.model = Network(Senses.width(problem.max_hop))
        self._tensors = {key: each.detach().numpy() for key, each in self.model.named_parameters()}
        self.agent = student.Student(problem.scenario, self._tensors, env=problem.id)
        _require_teacher(ground, [site for _, _, site in self._grounds])
        self._adam = torch.optim.Adam(self.model.parameters(), betas=(0.9, 0.99))

    def learn(self, steps: int, callback: Callable[[], None]) -> None:
        """Go on until `steps` in all, with a learning rate that falls to 0 there."""
        model, dice = self.model, np.random.default_rng([self._seed, self.model.num_timesteps])
        classes = [_Class(paths, site, dice) for paths, _, site in self._grounds]
        shares = torch.tensor([weight for paths, weight, _ in self._grounds for _ in range(paths)])
        model._total_timesteps = steps
        while model.num_timesteps < steps:
            chunks = zip(*(each.walk(self._tensors) for each in classes), strict=True)
            chunk = [torch.from_numpy(np.concatenate(parts, axis=1)) for parts in chunks]
            self._adam.param_groups[0]["lr"] = _RATE * (1 - model.num_timesteps / steps)
            for _ in range(_EPOCHS):
                for some in torch.from_numpy(dice.permutation(len(shares)).reshape(-1, _BATCH)):
                    self._update(shares[some], *(part[:, some] for part in chunk))
            model.num_timesteps += _CHUNK * len(shares)
            callback()

    def log(self, figures: dict[str, float]) -> dict[str, float]:
        return figures

    def _update(self, shares: torch.Tensor, *chunk: torch.Tensor) -> None:
        state, features, cost, worth, free = chunk
        answer = self.model(features, state[0])
        with torch.no_grad():
            # A squared error makes the answer the mean worth, given what was seen, which is the
            # choice of least regret. Its weights, which favour near ties, depend on nothing else.
            near = 1 / (1 + ((answer - cost.asinh()) / _FOCUS) ** 2)
            pull = (answer.sinh() - worth) / answer.cosh() * near * free * shares
        self._adam.zero_grad()
        (pull * answer).mean().backward()
        torch.nn.utils.clip_grad_norm_(self.model.parameters(), 1.0)
        self._adam.step()

    def to_bytes(self, notes: Notes) -> bytes:
        """The file of weights, with the `notes` that a resumed run needs."""
        about = {
            "format": student.FORMAT,
            "steps": self.model.num_timesteps,
            "notes": notes.as_dict(),
            "max_hop": self._scenario.max_hop,
        }
        return save(self.model.state_dict(), {"about": json.dumps(about)})

    def restore(self, path: Path) -> None:
        """Take up a saved run. Adam's moments, which last a hundred updates, start afresh."""
        tensors, about = student.read(path)
        self.model.num_timesteps = about["steps"]
        for key, tensor in tensors.items():
            self._tensors[key][:] = tensor
