"""`model-based-map`: learns a model of the links from experience, and plans on it.

This is certainty-equivalent control. Walk some episodes, fit `link_model.LinkModel` to all that has
been seen, and walk the next ones by the solver's backward induction on that model.

It is told the observation's layout, the moves, that a hop costs a fee for its level plus a price
times its outage, and that links are independent. It is told nothing of the radio, the prices or
the land.
"""

import contextlib
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from asyougo_agents import weights_file
from asyougo_agents.base import Agent, NotApplicable
from asyougo_agents.baselines import RandomAgent
from asyougo_agents.maps.base import MapAgent
from asyougo_agents.maps.link_model import LinkModel, Measurements, features, new_networks
from asyougo_agents.weights_file import WEIGHTS
from asyougo_gym import InputError, Scenario
from asyougo_gym.arrays import Array
from asyougo_gym.maps import rules
from asyougo_gym.maps.links import Land
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems.task import MAP
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.solver.maps.planner import MapPlanner, best_actions
from asyougo_gym.tasks import task_for

NAME = "model-based-map"
FORMAT = 5  # of weights files
SHIPPED_FOR = "map-line", "map-grid", "map-large"

_RANDOM_STEPS = 256  # before the first fit. Few, since nearly every random link is dead
_GROWTH = 1.5  # of the experience, from one fit to the next
_UPDATES = 300  # gradient steps in each fit
_LAST_UPDATES_PER_STEP = 0.05  # more in the last fit, for each step of experience
_MOST_PATHS = 128  # parallel environments
_VALUES_AT_ONCE = 10_000_000  # that the planner holds over all of them, which bounds the memory


class ModelBased(MapAgent):
    """Takes the action with the least expected cost to go under a model, which it never changes.

    Args:
        scenario: Only its grid, its stock and its number of levels are used.
        model: What was learned.
        training_steps: How many it was learned from.
        env: The environment's id.

    Attributes:
        about: What was recorded in its file, if it came from one.
    """

    def __init__(
        self, scenario: ScenarioLike, model: LinkModel, training_steps: int, *, env: str = MAP
    ) -> None:
        super().__init__(scenario, env=env)
        self.model = model
        self.training_steps = training_steps
        self.about: dict[str, Any] = {}
        self._planner = MapPlanner(self.problem, model=model.for_planning())

    def _choose(self, state: rules.State) -> Array:
        return best_actions(self._planner.action_values(state), rules.action_mask(np, state))


def learn(make_env: Callable[..., Any], steps: int, seed: int) -> ModelBased:
    """Learn from exactly `steps` steps, in environments from `make_env`."""
    layout = _layout(make_env, seed)
    episode_steps = layout.crossing_steps
    if steps < episode_steps:
        raise NotApplicable(f"{NAME} needs a whole episode, which is {episode_steps} steps here.")
    most_paths = int(np.clip(_VALUES_AT_ONCE // layout.numbers_per_path, 1, _MOST_PATHS))
    generator = np.random.default_rng(seed)
    networks = new_networks(generator)
    agent: Agent = RandomAgent(layout.scenario, env=MAP)
    seen: list[Measurements] = []
    spent = 0

    while True:
        next_fit = min(max(round(spent * _GROWTH), _RANDOM_STEPS), steps)
        while spent < next_fit:
            paths = int(np.clip((next_fit - spent) // episode_steps, 1, most_paths))
            length = min(episode_steps, steps - spent)  # the budget may cut the last episode short
            envs = make_env(num_envs=paths)
            seen += _walk(envs, agent, layout, length, int(generator.integers(2**62)))
            envs.close()
            spent += paths * length

        seen = [Measurements(*map(np.concatenate, zip(*seen, strict=True)))]
        is_last = spent == steps
        updates = _UPDATES + (round(steps * _LAST_UPDATES_PER_STEP) if is_last else 0)
        model = LinkModel.fit(seen[0], networks, updates, generator)
        networks = model.networks
        agent = ModelBased(layout.scenario, model, spent)
        if is_last:
            return agent


def _layout(make_env: Callable[..., Any], seed: int) -> MapProblem:
    """The grid, the stock and the number of levels, from the spaces and one first observation.

    They come as a `MapProblem`, whose radio and prices are placeholders that nothing reads.
    """
    with contextlib.closing(make_env()) as env:
        if env.unwrapped.problem.id != MAP:
            raise NotApplicable(f"{NAME} works on {MAP} alone.")
        observation, info = env.reset(seed=seed)
        levels = int(env.action_space.n) // 2 - 1
        last_column = int(env.observation_space.high[1])
    # The bounds of a space are never 0, so only the mask can tell one column from two.
    can_go_east = info["action_mask"][0]
    columns = last_column + 1 if can_go_east else 1
    rows = (len(observation) - rules.COUNTS - levels) // columns
    stock = int(rules.read(observation, rows, columns).relays_left)
    grid = {"map_rows": rows, "map_columns": columns, "relay_stock": stock}
    return MapProblem(Scenario.load("map-line").replace(**grid, powers_dbm=list(range(levels))))


def _walk(
    envs: Any, agent: Agent, layout: MapProblem, length: int, seed: int
) -> list[Measurements]:
    """What each of the first `length` steps of an episode shows, in each parallel environment."""
    observations, info = envs.reset(seed=seed)
    agent.reset(envs.num_envs, seed)
    seen = []
    for _ in range(length):
        state = layout.state(observations)
        actions = agent.act(observations, info)
        observations, rewards, _, _, info = envs.step(actions)
        seen.append(_measurements(state, actions, rewards))
    return seen


def _measurements(state: rules.State, actions: Array, rewards: Array) -> Measurements:
    """The links that a batch of states shows, and the hops that its actions paid for."""
    paths, rows, columns = state.heights.shape
    heights = state.heights.ravel()
    first_place = np.arange(paths) * rows * columns

    def heights_at(places: Array, shifts: tuple[int, ...]) -> list[Array]:
        """Each path's link lies on its own map."""
        return [heights.take(first_place + places + shift, mode="clip") for shift in shifts]

    link_features = features(Land(columns, heights_at), state.last_node, state.walker).T
    has_link = rules.position(state.walker) > 0  # at the sink there is none
    levels = actions % (state.outages.shape[1] + 1) - 1
    placed = levels >= 0
    return Measurements(
        features=link_features[has_link],
        outages=state.outages[has_link],
        hop_levels=levels[placed],
        hop_outages=state.outages[placed, levels[placed]],
        hop_costs=-rewards[placed],
    )


def shipped(scenario: ScenarioLike, *, env: str = MAP) -> ModelBased:
    """The agent that `learn` returned for this scenario's grid. It plans for any stock."""
    task = task_for(scenario, env)
    if task.id != MAP:
        raise NotApplicable(f"{NAME} does not apply to {task.id}. It works on {MAP}.")
    for known in SHIPPED_FOR:
        if _shape(Scenario.load(known)) == _shape(task.scenario):
            return load(task.scenario, WEIGHTS / file_name(known))
    raise NotApplicable(
        f"{NAME} is trained for the grids and the number of power levels of "
        f"{', '.join(SHIPPED_FOR)} alone. {__name__}.learn trains one for another."
    )


def file_name(scenario: str) -> str:
    """Of the weights that are shipped for one of `SHIPPED_FOR`."""
    return f"model-based-{scenario}.safetensors"


def to_bytes(agent: ModelBased, **about: Any) -> bytes:
    """The content of a `.safetensors` file, for an agent that `learn` returned."""
    model = agent.model
    about |= {"format": FORMAT, "shape": _shape(agent.scenario), "steps": agent.training_steps}
    arrays = {"curve": model.curve, "fees": model.fees, "price": np.array([model.price])}
    return weights_file.to_bytes(arrays | model.networks, about)


def load(scenario: ScenarioLike, path: str | os.PathLike[str]) -> ModelBased:
    """The agent in a file from `to_bytes`, for a scenario with the grid that it was trained on."""
    arrays, about = weights_file.read(path)
    if about.get("format") != FORMAT:
        raise InputError(f"{path} holds no weights of {NAME}. Give a file from `to_bytes`.")
    if about["shape"] != _shape(task_for(scenario, MAP).scenario):
        rows, columns, levels = about["shape"]
        raise NotApplicable(f"{path} is for {rows} by {columns} places and {levels} power levels.")
    curve, fees, price = arrays.pop("curve"), arrays.pop("fees"), arrays.pop("price").item()
    agent = ModelBased(scenario, LinkModel(arrays, curve, fees, price), about["steps"])
    agent.about = about
    return agent


def _shape(site: Scenario) -> list[int | None]:
    return [site.map_rows, site.map_columns, len(site.powers_dbm)]
