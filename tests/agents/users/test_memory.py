"""Whatever holds a policy's memory, each path has its own, or there is a warning."""

import array
import collections
import io
import itertools
import sys
import threading
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from asyougo_experiments.evaluation import evaluate
from asyougo_gym.solver import NotExact, score

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Pickle, copy")


def costs(policy, paths=4, steps=24):
    return evaluate(policy, paths=paths, steps=steps).totals["cost"][:, -1].tolist()


def every_third(count):
    return lambda observation: 4 * (count() % 3 == 0)


def in_two_closures():
    steps = 0

    def tick():
        nonlocal steps
        steps += 1

    return lambda: tick() or steps


def in_an_array():
    cell = array.array("l", [0])
    return lambda: cell.__setitem__(0, cell[0] + 1) or cell[0]


def in_a_view():
    whole = np.zeros(4, int)
    part = whole[2:]
    return lambda: whole.__iadd__(1) is None or int(part[0])


def beside_a_lock():
    held = types.SimpleNamespace(lock=threading.Lock(), steps=collections.deque())
    return lambda: held.steps.append(1) or len(held.steps)


def in_a_default():
    def count(steps=[]):  # noqa: B006
        steps.append(1)
        return len(steps)

    return count


@pytest.mark.parametrize(
    "keep", [in_two_closures, in_an_array, in_a_view, beside_a_lock, in_a_default]
)
def test_each_path_gets_a_copy_and_the_original_is_untouched(keep):
    count = keep()
    assert costs(every_third(count)) == costs(lambda o: 4 * int(o[0] >= 3))
    with pytest.raises(NotExact):
        score(every_third(count))
    assert count() == 1


def in_a_module():
    module = types.ModuleType("shelf")
    module.steps = []
    return lambda: module.steps.append(1) or len(module.steps)


def in_a_file():
    file = io.StringIO()
    return lambda: file.write(".") and file.tell()


OUT_OF_REACH = in_a_module, in_a_file, lambda: (k for k in range(1, 10**9)).__next__


@pytest.mark.parametrize("paths", [2, 3])
@pytest.mark.parametrize("keep", OUT_OF_REACH)
def test_memory_that_no_copy_reaches_earns_a_warning(keep, paths):
    with pytest.warns(UserWarning, match="parallel environments share"):
        costs(every_third(keep()), paths)


def test_a_counter_in_c_is_copied_where_python_can():
    with warnings.catch_warnings(record=True, action="always") as said:
        found = costs(every_third(itertools.count(1).__next__))
    warned = any("environments share" in str(each.message) for each in said)
    assert warned == (sys.version_info >= (3, 14))
    assert warned or found == costs(lambda o: 4 * int(o[0] >= 3))


def test_memory_that_shows_only_late():
    def late(count):
        return lambda observation: 4 * int(observation[0] >= 2 + (count() > 3000))

    assert costs(late(in_a_default()), 50, 100) == costs(lambda o: 4 * int(o[0] >= 2), 50, 100)
    with pytest.warns(UserWarning, match="parallel environments share"):
        costs(late(in_a_module()), 50, 100)
    calls = []
    with pytest.warns(UserWarning, match="at every call"):
        score(lambda o: calls.append(1) or np.where(o[:, 0] >= 2, 4, 0))


def test_a_cache_and_dice_are_no_cause_for_a_warning():
    cache, dice = {}, np.random.default_rng(0)

    def cached(observation):
        return cache.setdefault(int(observation[0]), 4 * int(observation[0] >= 2))

    assert score(cached).hop == pytest.approx(2)
    assert costs(cached) == costs(lambda o: 4 * int(o[0] >= 2))
    costs(lambda o: dice.integers(6))
    costs(lambda o: np.random.randint(6, size=len(o)))  # noqa: NPY002


@pytest.mark.parametrize("shared", [False, True])
def test_agents_of_one_path_that_share_memory_on_their_class(shared):
    class Counting:
        steps = []  # noqa: RUF012

        def __init__(self, scenario):
            self.steps = self.steps if shared else []

        def reset(self):
            self.steps.clear()

        def act(self, observation, info):
            self.steps.append(1)
            return 4 * (len(self.steps) % 3 == 0)

    if shared:
        with pytest.warns(UserWarning, match="Counting has memory"):
            costs(Counting, 3)
    else:
        assert costs(Counting) == costs(lambda o: 4 * int(o[0] >= 3))


def test_threads_give_the_serial_figures_and_nothing_is_swapped():
    stdout, filters = sys.stdout, warnings.filters[:]

    def judge(chance):
        def dicey(observations):
            assert sys.stdout is stdout and warnings.filters == filters
            return np.where(np.random.random(len(observations)) < chance, 4, 0)  # noqa: NPY002

        return costs(dicey, 4, 100), score(lambda o: np.where(o[:, 4] > chance / 9, 4, 0)).cost

    chances = [0.3, 0.4, 0.5, 0.6]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(judge, chances)) == list(map(judge, chances))


def test_an_agent_may_score_in_threads_of_its_own():
    class Planner:
        def __init__(self, scenario):
            with ThreadPoolExecutor(1) as pool:
                self.hop = pool.submit(score, lambda o: np.where(o[:, 0] >= 2, 4, 0)).result().hop

        def reset(self, num_paths):
            pass

        def act(self, observations, info):
            return 4 * (observations[:, 0] > self.hop - 0.5)

    assert evaluate(Planner, paths=2, steps=10).at("hop").mean == 2
