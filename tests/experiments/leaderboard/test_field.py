"""The field suite: what agents are told, what is measured, and that nothing else matters."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gmean

from asyougo_experiments import cases
from asyougo_experiments.evaluation import evaluate, trail_seed
from asyougo_experiments.leaderboard import merge, read, run_leaderboard
from asyougo_experiments.leaderboard.measures import measure_of
from asyougo_experiments.leaderboard.scoring import geometric_mean, make_entry
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError, Scenario
from asyougo_gym.solver import solve

SAMPLES = Path(__file__).parents[2] / "samples"
SMALL = {"suite": "field", "quick": True, "paths": 6, "only": True}
AGENTS = "optimal", "learning", "spacing-2"
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}


@pytest.fixture(scope="class")
def board(tmp_path_factory):
    """Three blocks of 100 steps, on the cases that are quick to solve."""
    protocol = suites.PROTOCOLS["field"]
    with pytest.MonkeyPatch.context() as patch:
        sizes = {"paths": 6, "blocks": 3, "terrains": 3, "steps": 100}
        patch.setitem(protocol, "sizes", {"full": sizes, "quick": sizes})
        track = protocol["tracks"]["unknown"]
        patch.setitem(track, "cases", {c: track["cases"][c] for c in ("drawn", "changing")})
        yield run_leaderboard(AGENTS, tmp_path_factory.mktemp("board"), **SMALL)


def test_agents_are_told_one_guess_and_the_trails_are_apart_from_trainings():
    chosen = suites.choose(name="field", seed=3)
    stretches = [s for s in suites.stretches(chosen) if s.track != "known"]
    told = {s.belief.without_budgets().replace(probe_packets=None) for s in stretches}
    guess = Scenario(path_loss_exponent=4.5, shadowing_db=7)
    assert told == {guess, guess.replace(outage_price=100, relay_price=3)}
    assert all(s.world.vary for s in stretches if s.track == "unknown")
    assert len({s.world for s in stretches if s.track == "budgets"}) >= 10
    assert trail_seed(chosen.walk_seed, 0) > 2**64 and suites.choose(seed=3).walk_seed == 3


@pytest.mark.parametrize(
    ("seed", "count"), [(0, 1), *(pytest.param(s, 10, marks=pytest.mark.slow) for s in (0, 1))]
)
def test_the_budget_solver_meets_drawn_budgets_at_the_reference_power(seed, count):
    for site, priced in cases.draw_budgets(suites.choose(name="field", seed=seed).walk_seed, count):
        best = solve(site)
        assert best.outage <= site["outage_budget"] * (1 + 1e-4)
        assert 1 / best.hop <= site["relay_budget"] * (1 + 1e-4)
        assert best.power_mw == pytest.approx(solve(priced).power_mw, rel=0.01)


def test_no_case_swamps_the_mean_and_its_interval_covers():
    random, truth = np.random.default_rng(0), np.array([3.0, 40.0, 5000.0])
    regrets = truth[:, None, None] * random.gamma(20, 1 / 20, (3, 20, 2000))
    blocks = geometric_mean(regrets)
    assert blocks.mean(axis=0) == pytest.approx(gmean(1 + regrets.mean(axis=1)) - 1)
    half = 2.093 * blocks.std(axis=0, ddof=1) / 20**0.5
    covered = np.mean(abs(blocks.mean(axis=0) - (gmean(1 + truth) - 1)) <= half)
    assert covered == pytest.approx(0.95, abs=3 * (0.0475 / 2000) ** 0.5)


def test_slack_on_one_terrain_does_not_pay_for_excess_on_another():
    def part(block, over, paths=1):
        figures = {"power_gap": 0.0, "outage_overshoot": over, "relays_overshoot": 0.0}
        about = {"status": "ok", "exact": False, "training_steps": 0}
        return about | {"block": block, "paths": paths, "figures": figures}

    parts = [part(1, -0.5), part(0, 0.8), part(0, 0.4, paths=3)]
    figures = make_entry(
        measure_of(suites.choose(name="field"), "budgets"), {"case": parts}
    ).figures
    assert figures["outage_overshoot"].mean == pytest.approx(0)
    assert figures["outage_excess"].blocks == pytest.approx([0.5, 0])


def test_format_2_opens_whole_and_suites_do_not_mix(tmp_path):
    sample = SAMPLES / "results-2.json"
    assert read(sample).model_dump() == json.loads(sample.read_text())
    assert merge([sample], tmp_path / "same").scores == read(sample).scores
    with pytest.raises(InputError, match="suite field against paper"):
        merge([SAMPLES / "results-1.json", sample], tmp_path / "mixed")
    with pytest.raises(InputError, match="Did you mean 'field'"):
        run_leaderboard([], tmp_path, suite="feild")


@pytest.mark.slow
def test_the_whole_quick_suite_on_two_jobs_and_on_dask(tmp_path):
    from distributed import LocalCluster

    options = {"suite": "field", "quick": True}
    expected = run_leaderboard([], tmp_path / "one", **options).scores
    assert run_leaderboard([], tmp_path / "two", jobs=2, **options).scores == expected
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster:
        address = cluster.scheduler_address
        assert run_leaderboard([], tmp_path / "dask", dask=address, **options).scores == expected


class TestASmallBoard:
    def test_regret_is_that_of_evaluate(self, board):
        belief = Scenario(path_loss_exponent=4.5, shadowing_db=7)
        walks = evaluate("learning", "changing", belief=belief, paths=6, steps=100, seed=2**64)
        entry = board.scores["unknown"]["learning"]
        assert entry.cases["changing"]["regret"].mean == pytest.approx(walks.at("regret").mean)
        means = np.array([case["regret"].mean for case in entry.cases.values()])
        assert entry.figures["regret"].mean == pytest.approx(gmean(1 + means) - 1)
        assert board.scores["unknown"]["optimal"].figures["regret"].mean < 0.01

    def test_the_known_track_is_exact(self, board):
        entry = board.scores["known"]["spacing-2"]
        assert entry.exact
        assert entry.figures["gap"].mean == pytest.approx(2.20377 / 1.92592 - 1, abs=1e-4)

    def test_each_block_of_budgets_is_a_terrain(self, board):
        budgets = np.array([site["relay_budget"] for site, _ in cases.draw_budgets(2**64, 3)])
        entry = board.scores["budgets"]["spacing-2"]
        assert entry.blocks("relays_overshoot") == pytest.approx(0.5 / budgets - 1)

    @pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
    def test_a_resume_gives_the_same_scores(self, board, tmp_path, jobs):
        def stop(done, total):
            if done == 7:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            run_leaderboard(AGENTS, tmp_path, progress=stop, **SMALL)
        done = []
        options = {"jobs": jobs, "resume": True, "progress": lambda n, _: done.append(n)}
        assert run_leaderboard(AGENTS, tmp_path, **options, **SMALL).scores == board.scores
        assert done[0] == 8
