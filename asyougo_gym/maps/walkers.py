"""The numpy side of the map problem: draws the land and the shadowing, and runs the rules."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError
from asyougo_gym.ground import Simulated
from asyougo_gym.ground.elevation_files import PinnedFile, identity_of_file
from asyougo_gym.ground.relief import Relief
from asyougo_gym.maps import land, rules
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.physics import streams
from asyougo_gym.scenario import LANDS, ScenarioLike
from asyougo_gym.stepping.arguments import HasScenario, require_all, with_keywords

_SHADOWING = 3  # the branch of an episode's random stream that its shadowing is drawn from
# The keys of `info` that describe the last action, with their types. After a reset they are all 0.
HOP = {"hop": np.int64, "hop_m": float, "power_mw": float, "outage": float, "forced": np.bool_}


class Walkers:
    """The state of a batch of parallel environments ("paths").

    Attributes:
        relief: The land that episodes are laid on.
        state: With a leading path axis. Its arrays are never given to the user.
        given_heights: Heights from `reset` in metres, (paths, rows, columns), or NaN where free.
    """

    def __init__(self, problem: MapProblem, relief: Relief, paths: int) -> None:
        self._problem = problem
        self.relief = relief
        self._shadowing_keys = np.zeros(paths, np.uint64)
        shape = paths, problem.rows, problem.columns
        self.state = rules.start(np, problem.scenario, np.zeros(shape))
        self.given_heights = np.full(shape, np.nan)

    def start(self, paths: Array, keys: Array) -> None:
        """Put the paths with these indices at the sink of the episodes that `keys` name."""
        problem, site = self._problem, self._problem.scenario
        heights = self.relief.grid_m(keys, problem.rows, problem.columns, site.step_m)
        heights = problem.relief * heights.astype(float)
        is_given = ~np.isnan(self.given_heights[paths, 0, 0])
        heights[is_given] = self.given_heights[paths[is_given]]
        self._shadowing_keys[paths] = streams.branch(keys, _SHADOWING)
        for array, rows in zip(
            _arrays(self.state), _arrays(rules.start(np, site, heights)), strict=True
        ):
            array[paths] = rows

    def step(self, actions: Array) -> rules.Outcome:
        """Take one valid action on each path."""
        site = self._problem.scenario
        self.state, outcome = rules.step(np, site, self.state, actions, self.shadowing_db)
        return outcome

    def shadowing_db(self, pair_numbers: Array) -> Array:
        """The shadowing of one pair of places on each path, which no action can change."""
        draws = streams.normal_at(streams.at(self._shadowing_keys, pair_numbers), streams.TURNS[0])
        return self._problem.scenario.shadowing_db * draws

    def info(self, hops: Info) -> Info:
        """`info` where the paths stand. `hops` is its part about the last actions."""
        return {
            "action_mask": rules.action_mask(np, self.state).astype(np.int8),
            "position": rules.position(self.state.walker),
            **hops,
        }


def hops_of(outcome: rules.Outcome) -> Info:
    """The part of `info` that describes the last actions."""
    return {key: getattr(outcome, key) for key in HOP}


def no_hops(paths: int) -> Info:
    """That part after a reset."""
    return {key: np.zeros(paths, dtype) for key, dtype in HOP.items()}


def _arrays(state: rules.State) -> list[Array]:
    return [*state.walker, *state.last_node, state.relays_left, state.outages, state.heights]


class OnMap(HasScenario):
    """What the single and the vector environment share: their arguments and `reset`'s options."""

    problem: MapProblem
    ground = Simulated  # always the scenario's own. It and `terrain` are for released programs
    render_mode: str | None
    _walkers: Walkers
    _views: Sequence[Any]

    def terrain(self) -> dict[str, Array]:
        """Nothing, since no channel parameter is hidden here."""
        return {}

    def _begin(self, scenario: ScenarioLike, fields: Info, paths: int) -> None:
        if fields.pop("ground", Simulated) is not Simulated:
            raise InputError(
                f"{MapProblem.id} takes no ground. Give land=FILE, or heights in reset's options."
            )
        fields.pop("problem", None)  # the id, which tools pass to every environment
        known_as = fields.pop("land_identities", {})  # from `_lasting`
        problem = MapProblem(with_keywords(scenario, fields))
        file = problem.land
        relief = land.relief_of(PinnedFile(file, known_as[file]) if file in known_as else file)
        self._views = []
        self._set_up(problem, relief, paths)

    def _lasting(self, arguments: Info) -> Info:
        """A land's file is recorded by its absolute path, and by what it holds."""
        arguments = super()._lasting(arguments)
        file = self.problem.land
        if file not in LANDS:
            if "land" in arguments:
                arguments["land"] = file
            else:
                arguments["scenario"] = {**arguments["scenario"], "land": file}
            arguments["land_identities"] = {file: identity_of_file(file)}
        return arguments

    def _set_up(self, problem: MapProblem, relief: Relief, paths: int) -> None:
        self._close_views()
        if self.render_mode:
            from asyougo_gym.maps.view import MapView

            self._views = [MapView(problem, self.render_mode) for _ in range(paths)]
        self.problem = problem
        self._walkers = Walkers(problem, relief, paths)

    def _apply(self, options: Info | None, chosen: Array) -> None:
        """Apply `reset`'s options to the `chosen` paths. A refusal changes nothing."""
        if not options:
            return
        old = self.problem
        new = MapProblem(self._scenario_in(options))
        if options.get("terrain"):
            raise InputError(f"{MapProblem.id} has no terrain to pin. Give heights instead.")
        if not new.has_spaces_of(old):
            raise InputError(
                f"reset cannot change {old.shaping_fields}, which shape the spaces. Make a new "
                "environment instead."
            )
        given = self._walkers.given_heights.copy()
        if "heights" in options:
            given[chosen] = land.with_heights(given, options["heights"])[chosen]
        # The land stays as it was read, unless it is named again.
        relief = self._walkers.relief
        if "land" in options or "scenario" in options:
            relief = land.relief_of(new.land)
        if new.scenario != old.scenario or not relief.is_same_as(self._walkers.relief):
            require_all(chosen)
            self._set_up(new, relief, len(chosen))
        self._walkers.given_heights = given

    def _show(self, observations: Array, info: Info, arrived: Array | None = None) -> None:
        """Tell each view where its path stands, or only those that have just `arrived`."""
        for path, view in enumerate(self._views):
            if arrived is None or arrived[path]:
                view.record(observations[path], {key: info[key][path] for key in info})

    def _close_views(self) -> None:
        for view in self._views:
            view.close()
