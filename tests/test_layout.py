"""Imports point one way, between packages, folders and files. Lazy ones count."""

import ast
import graphlib
import importlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

LAYERS = "asyougo_gym", "asyougo_agents", "asyougo_experiments"
FILES = {
    ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for root in (Path(importlib.import_module(layer).__path__[0]) for layer in LAYERS)
    for path in root.rglob("*.py")
}
# `Problem.optimiser` is public, so the rules keep this one way back to the solver.
WAY_BACK = {
    ("asyougo_gym.problems.base", f"asyougo_gym.solver.optimisers{end}") for end in ("", ".base")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in names)


IMPORTS = {(name, other) for name, path in FILES.items() for other in imported(path)}
OURS = {(name, other) for name, other in IMPORTS if other.startswith(LAYERS)}


def circle(edges):
    graph = defaultdict(set)
    for name, other in edges:
        graph[name].add(other)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]


def siblings(name, other):
    """The two folders or files, side by side, that hold these modules."""
    first, second = name.split("."), other.split(".")
    for depth, (one, two) in enumerate(zip(first, second, strict=False), 1):
        if one != two:
            yield ".".join(first[:depth]), ".".join(second[:depth])
            return


def test_packages_point_one_way():
    pairs = {tuple(LAYERS.index(each.partition(".")[0]) for each in edge) for edge in OURS}
    assert pairs == {(upper, lower) for upper in range(3) for lower in range(upper + 1)}


def test_no_files_import_each_other_in_a_circle():
    assert circle(OURS) and not circle(OURS - WAY_BACK)


def test_no_folders_import_each_other_in_a_circle():
    assert not circle(pair for edge in OURS - WAY_BACK for pair in siblings(*edge))


def test_the_source_uses_no_old_path():
    assert not {other for _, other in OURS} - FILES.keys()


@pytest.mark.parametrize("layer", LAYERS)
def test_the_tree_in_the_manual_has_every_folder(layer):
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text("utf-8")
    tree = re.search(rf"^\S*{layer}/.*\n((?: .*\n)*)", page, re.M)[1]
    shown, above = set(), [layer]
    for indent, name in re.findall(r"^( +)(\w+)/", tree, re.M):
        above[len(indent) // 2 :] = [name]
        shown.add(".".join(above))
    assert shown == {n for n, path in FILES.items() if path.stem == "__init__" and "." in n} - {
        name for name in FILES if not name.startswith(f"{layer}.")
    }


def test_code_lives_in_named_files():
    lines = {}
    for name, path in FILES.items():
        if path.stem == "__init__":
            body = ast.parse(path.read_bytes()).body
            code = [node for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
            lines[name] = sum(node.end_lineno - node.lineno + 1 for node in code)
    assert 0 < max(lines.values()) <= 80, lines


def test_few_lines_ask_which_kind_of_task_they_have():
    asking = re.compile(r"isinstance\(.*(Problem|[kK]ind)\b|\.crossing_steps|[=!]= MAP\b|in _FORMS")
    found = [
        f"{name}: {line.strip()}"
        for name, path in FILES.items()
        if not {"problems", "maps", "tasks"} & set(name.split(".")[1:2])
        for line in path.read_text("utf-8").splitlines()
        if asking.search(line)
    ]
    assert 0 < len(found) <= 12, found
