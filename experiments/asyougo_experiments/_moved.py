"""Keeps the released import paths of modules that live elsewhere."""

import importlib
import importlib.util
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "study": "studies.paper",
    "headline": "studies.learning_curves",
    "comparison": "studies.deployments",
    "survey": "field.survey",
    "card": "field.card",
}


class Aliases(MetaPathFinder, Loader):
    """Answers an import of a released path, or of one below it, with the module at its home."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, inner = fullname.partition(".")
        first, dot, rest = inner.partition(".")
        if package != __package__ or first not in _HOMES:
            return None
        home = f"{package}.{_HOMES[first]}{dot}{rest}"
        return ModuleSpec(fullname, self, origin=home) if importlib.util.find_spec(home) else None

    def exec_module(self, module: ModuleType) -> None:
        # Swapping it in here, and not in `create_module`, leaves the real module's spec alone.
        assert module.__spec__ and module.__spec__.origin
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.origin)
