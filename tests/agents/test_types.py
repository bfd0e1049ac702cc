"""An agent's `problem` has the type of the task that it is for, to mypy and when it runs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from asyougo_agents import BatchAgent, NotApplicable
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems import Problem

MAP = "AsYouGoMap-v0"
AGENTS = """\
from asyougo_agents import BatchAgent
from asyougo_agents.maps.base import MapAgent
from asyougo_gym.arrays import Array, Info
from asyougo_gym.maps.problem import MapProblem
from asyougo_gym.problems import Problem
"""
AGENT = """
class Agent{number}({base}):
    def _act(self, observations: Array, info: Info) -> Array:
        return self.problem.distance(observations)
"""


def test_mypy_rejects_a_trails_method_in_any_agent_but_a_trails(tmp_path):
    bases = "BatchAgent[Problem]", "BatchAgent[MapProblem]", "MapAgent", "BatchAgent"
    code = AGENTS + "".join(AGENT.format(number=n, base=base) for n, base in enumerate(bases))
    (tmp_path / "mine.py").write_text(code)
    command = sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "mine.py"
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    found = re.findall(r'error: "(\w+)" has no attribute "distance"', run.stdout)
    assert found == ["MapProblem", "MapProblem", "Task"], run.stdout


@pytest.mark.parametrize(
    ("kind", "suits", "other"), [(Problem, "AsYouGo-v0", MAP), (MapProblem, MAP, "AsYouGo-v0")]
)
def test_an_agent_of_one_kind_does_not_apply_to_the_other(kind, suits, other):
    class Parent(BatchAgent[kind]): ...

    class Mine(Parent): ...

    assert isinstance(Mine(env=suits).problem, kind)
    with pytest.raises(NotApplicable, match=f"Mine does not apply to {other}"):
        Mine(env=other)
