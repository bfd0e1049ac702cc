"""What the single and the vector map environment share: their arguments and `reset`'s options."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from asyougo_gym.arrays import Array, Info
from asyougo_gym.errors import InputError
from asyougo_gym.ground import Simulated
from asyougo_gym.ground.elevation_files import PinnedFile, identity_of_file
from asyougo_gym.maps import land
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.scenario import LANDS, ScenarioLike
from asyougo_gym.stepping.arguments import HasScenario, require_all, with_keywords


class OnMap(HasScenario):
    """A map environment's base. A subclass adds its walkers to `_set_up`."""

    problem: MapProblem
    ground = Simulated  # always the scenario's own. It and `terrain` are for released programs
    render_mode: str | None
    _lands: land.Lands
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
        self._set_up(problem, paths)
        self._lands = land.Lands(
            problem, relief, np.full((paths, problem.rows, problem.columns), np.nan)
        )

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

    def _set_up(self, problem: MapProblem, paths: int) -> None:
        self._close_views()
        if self.render_mode:
            from asyougo_gym.maps.view import MapView

            self._views = [MapView(problem, self.render_mode) for _ in range(paths)]
        self.problem = problem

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
        given = self._lands.given.copy()
        if "heights" in options:
            given[chosen] = land.with_heights(given, options["heights"])[chosen]
        # The land stays as it was read, unless it is named again.
        relief = self._lands.relief
        if "land" in options or "scenario" in options:
            relief = land.relief_of(new.land)
        if new.scenario != old.scenario or not relief.is_same_as(self._lands.relief):
            require_all(chosen)
            self._set_up(new, len(chosen))
        self._lands = land.Lands(self.problem, relief, given)

    def _close_views(self) -> None:
        for view in self._views:
            view.close()
