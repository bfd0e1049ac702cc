import ast
import importlib
from pathlib import Path

import pytest

LAYERS = "asyougo_gym", "asyougo_agents", "asyougo_experiments"


@pytest.mark.parametrize("layer", range(len(LAYERS) - 1))
def test_imports_point_one_way(layer):
    imported = set()
    for path in Path(importlib.import_module(LAYERS[layer]).__path__[0]).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add((node.module or "").partition(".")[0])
    assert LAYERS[layer] in imported and imported.isdisjoint(LAYERS[layer + 1 :])
