"""Keeps every released import path working. Nothing else in the source knows of old paths."""

import functools
import importlib.util
import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# By package: the folder that its modules went to, and those modules. `old>new` was also renamed.
_FOLDERS = {
    "asyougo_gym": {
        "physics": "binomial channel radio streams",
        "policies": "generators memory>snapshots models networks summaries solver.stationary",
        "problems": "outlook rule",
        "solver": "referee",
        "solver.optimisers": "solver.correlated solver.explore_forward solver.finite "
        "solver.one_way solver.optimum>base solver.two_way",
        "stepping": "arguments episodes trail>trails walker>one_path walkers>many_paths",
        "wrappers": "summary_wrappers>summaries",
    },
    "asyougo_agents": {
        "paper": "explore_forward step_sizes",
        "users": "functions imports loading model_files",
    },
    "asyougo_experiments": {
        "evaluation": "results",
        "field": "card survey",
        "studies": "comparison>deployments headline>learning_curves study>paper",
    },
    "asyougo_experiments.cli": {
        "field": "conversation fit replay survey_options>table_options walk",
        "studies": "assumptions compare headline reproduce",
    },
    "asyougo_experiments.leaderboard": {
        "": "suite>suites",
        "reports": "overview page tables",
        "running": "entrants lineup pieces reuse workers",
    },
    "asyougo_experiments.field": {
        "survey.choosing": "survey.groups survey.readings survey.review survey.strays",
        "survey.fitting": "survey.correlation survey.doubts survey.floor survey.likelihood "
        "survey.line survey.regression",
        "tables": "survey.cells survey.choices survey.names survey.noise survey.reasons",
        "tables.columns": "survey.columns>finding survey.companions survey.header survey.layout "
        "survey.selection survey.table",
        "tables.formats": "survey.delimited survey.folders survey.json_records survey.serial_log "
        "survey.number_formats survey.sheet survey.sheets>opening survey.uplinks survey.workbooks",
        "tables.values": "survey.gps survey.packets survey.places survey.rows survey.signals",
        "walk": "survey.walk_journal>as_table",
    },
}
HOMES = {
    f"{package}.{old}": ".".join(filter(None, [package, folder, new or old.rpartition(".")[2]]))
    for package, folders in _FOLDERS.items()
    for folder, modules in folders.items()
    for old, _, new in (each.partition(">") for each in modules.split())
}
HOMES["asyougo_agents.extras"] = "asyougo_gym.extras"
# Modules that lost names, and where those are now. They are looked up on demand.
_SPLIT = {
    "asyougo_gym.policies": ".policies.functions",
    "asyougo_gym.policies.networks": ".policies.models",
    "asyougo_gym.problems.rule": ".problems.tariff",
    "asyougo_gym.rendering": ".rendering.sketch",
    "asyougo_gym.wrappers": ".wrappers.infos",
    "asyougo_agents.bayes": ".bayes.agent",
    "asyougo_agents.paper": ".paper.opt_as_you_go",
    "asyougo_agents.scout": ".scout.agent",
    "asyougo_agents.student": ".student.agent",
    "asyougo_experiments.evaluation": ".evaluation.evaluating",
    "asyougo_experiments.leaderboard": ".leaderboard.run",
    "asyougo_experiments.leaderboard.suites": ".leaderboard.suites.suite",
    "asyougo_agents.sb3.vec_env": ".sb3.centring",
    "asyougo_experiments.leaderboard.board": ".leaderboard.records",
    "asyougo_experiments.leaderboard.scoring": ".leaderboard.ranking",
    "asyougo_experiments.field.survey.choosing.readings": ".field.tables.reading",
    "asyougo_experiments.field.survey.choosing.review": ".field.tables.values.corrections",
    "asyougo_experiments.field.survey.fitting.line": ".field.survey.sampling",
}
# Classes that pickles of agents and wrappers name: by module, each old name and the present one.
_RENAMED = {
    "asyougo_gym.solver.maps.planner": {"Planner": "MapPlanner"},
    "asyougo_agents.bayes.planner": {"Planner": "BayesPlanner"},
    "asyougo_agents.scout": {"Doubt": "Prior", "_Habits": "_Habits"},
    "asyougo_agents.scout.planner": {"Planner": "ScoutPlanner"},
    "asyougo_agents.scout.terrain": {"Doubt": "Prior"},
}


def _home(name: str) -> str:
    """Where a module is now. It, or a package above it, may have moved more than once."""
    parent, _, last = name.rpartition(".")
    name = f"{_home(parent)}.{last}" if parent else name
    return HOMES.get(name, name)


def _forward(module: str, name: str) -> Any:
    other = module.partition(".")[0] + _SPLIT[module] if module in _SPLIT else module
    if renamed := _RENAMED.get(module, {}).get(name):
        return getattr(importlib.import_module(other), renamed)
    if not name.startswith("_") and name in vars(found := importlib.import_module(other)):
        return getattr(found, name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class Aliases:
    """Answers an import of a released path with the module at its home."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("asyougo_"):
            return None
        if (home := _home(name)) != name:
            real = importlib.util.find_spec(home)
            return real and ModuleSpec(name, self, origin=home)  # type: ignore[arg-type]
        if name not in _SPLIT | _RENAMED or not (spec := PathFinder.find_spec(name, path)):
            return None

        def create_module(_: ModuleSpec) -> ModuleType:
            module = ModuleType(name)
            vars(module)["__getattr__"] = functools.partial(_forward, name)
            return module

        vars(spec.loader)["create_module"] = create_module
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        # Swapping it in here, and not in `create_module`, leaves the real module's spec alone.
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.origin)


# First, or the path finder would load a moved package's submodules a second time.
sys.meta_path.insert(0, Aliases())
