"""Records a training run's arguments, and checks that a resumed run has the same ones."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from asyougo_agents.sb3.recipes import default_settings
from asyougo_experiments import contents
from asyougo_gym import Scenario
from asyougo_gym.errors import brief
from asyougo_gym.ground import Simulated
from asyougo_gym.ground.elevation_files import identity_of_file
from asyougo_gym.problems.task import Task
from asyougo_gym.scenario import LANDS

_SCHEDULES = "learning_rate", "clip_range", "clip_range_vf"  # SB3 takes functions for these
_LINKS = "ground's links"


@dataclass
class Arguments:
    """What `train` was given. `settings` include `env`, `seed`, `stock`, `memory` and `ground`."""

    algorithm: str
    problem: Task
    settings: dict[str, Any]

    def by_content(self) -> dict[str, Any]:
        """As a checkpoint keeps them."""
        record = {name: contents.content(value) for name, value in self._given().items()}
        for name in _SCHEDULES:
            if callable(self.settings.get(name)):
                record[name] = contents.schedule_values(self.settings[name])
        ground = self.settings["ground"]
        record["ground"] = contents.name_of(ground)
        if record.get("land", LANDS[0]) not in LANDS:
            record["land"] = identity_of_file(record["land"])
        if ground is not Simulated:
            self.problem.make_ground(ground)  # refuses a bad map unread
            for name, value in contents.ground_arguments(ground).items():
                record[f"ground's {name}"] = value
            record[_LINKS] = contents.sample_links_db(ground, self.problem)
        return record

    def by_name(self) -> dict[str, Any]:
        """As format 1 keeps them, with only a name for what JSON cannot hold."""

        def stand_in(value: Any) -> Any:
            return value.tolist() if hasattr(value, "tolist") else contents.name_of(value)

        return dict(json.loads(json.dumps(self._given(), default=stand_in)))

    def difference(self, stored: dict[str, Any], present: dict[str, Any]) -> str | None:
        """The first way in which two records differ, in words that follow "was trained with"."""
        defaults = self._defaults()
        # Settings come last, since their defaults depend on all that comes before them.
        first = ["algorithm", "env", *Scenario.model_fields, "ground", "stock"]
        of_ground = sorted(name for name in stored | present if name.startswith("ground's"))
        of_ground.sort(key=lambda name: name == _LINKS)  # an argument says more than the links
        for name in [*first, *of_ground, *sorted(stored | present)]:
            old, new = stored.get(name), present.get(name)
            if name == _LINKS:
                if old and new and not np.allclose(old, new, rtol=0, atol=contents.SAME_LINKS_DB):
                    return "a ground (channel model) that gave other links, as another map would"
                continue
            if name not in stored or (name == "memory" and old is None):
                old = defaults.get(name)
            if name not in present or (name == "memory" and new is None):
                new = defaults.get(name)
            if old != new and repr(old) != repr(new):  # NaN equals nothing
                return _in_words(name, old, new)
        return None

    def _given(self) -> dict[str, Any]:
        scenario = self.problem.scenario.model_dump(exclude_defaults=True)
        return {"algorithm": self.algorithm, **scenario, **self.settings}

    def _defaults(self) -> dict[str, Any]:
        defaults = {name: field.default for name, field in Scenario.model_fields.items()}
        if self.algorithm == "student":
            defaults["memory"] = False
        else:
            tags = self.problem.tuning_tags(self.settings["ground"])
            defaults |= default_settings(self.algorithm, tags, self.settings["stock"])
        return {name: contents.content(value) for name, value in defaults.items()}


def _in_words(name: str, old: Any, new: Any) -> str:
    if old is None:
        return f"no {name} given, and not {brief(new)}"
    if new is None:
        return f"{name} {brief(old)}, which is not given here"
    if brief(old) == brief(new):  # they differ in a part that is left out
        return f"another {name}"
    return f"{name} {brief(old)}, and not {brief(new)}"
