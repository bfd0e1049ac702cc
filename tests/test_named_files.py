"""A file is known by its content and found from whatever named it, never from a namesake."""

import os
import pickle
import shutil
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from rasterio.crs import CRS

from asyougo_experiments.collecting import collect
from asyougo_experiments.leaderboard import run_leaderboard
from asyougo_experiments.leaderboard.running.entrants import enter, library_digest, packed
from asyougo_experiments.leaderboard.running.pieces import Piece, run_piece
from asyougo_experiments.leaderboard.suites import suite as suites
from asyougo_gym import InputError
from asyougo_gym.ground import Hills, Simulated

MAP = "AsYouGoMap-v0"
SAMPLES = Path(__file__).with_name("samples")
UTM, IN_FEET = (CRS.from_epsg(code).to_wkt(version="WKT1_ESRI") for code in (32631, 2274))
TRAIL_SUITE = (
    '[sizes]\nfull = { paths = 10, steps = 20 }\n[tracks.t]\nrank_by = "cost"\ncases.a = {}'
)
MAP_SUITE = f'sizes.full.paths = 10\n[tracks.t]\nrank_by = "over_optimum"\nenv = "{MAP}"\n'
MAP_SUITE += 'cases.a.set = { land = "land.asc", map_columns = 6 }'
both = pytest.mark.parametrize("make", [gym.make, gym.make_vec])
pytestmark = pytest.mark.filterwarnings("ignore:.*laid out in feet")


def write_land(path, seed):
    """Every land has the same size in bytes, and the same time."""
    rows = "\n".join(
        " ".join(map(str, row)) for row in np.random.default_rng(seed).integers(100, 999, (9, 9))
    )
    header = "ncols 9\nnrows 9\nxllcorner 370000\nyllcorner 4700000\ncellsize 300\n"
    Path(path).write_text(header + rows)
    Path(path).with_suffix(".prj").write_text(UTM)
    os.utime(path, (0, 0))


@pytest.fixture(autouse=True)
def two_folders(tmp_path, monkeypatch):
    """The working folder `here` and its neighbour `there` each have their own land.asc."""
    for seed, name in enumerate(["here", "there"]):
        (tmp_path / name).mkdir()
        write_land(tmp_path / name / "land.asc", seed)
    monkeypatch.chdir(tmp_path / "here")


def start(env, **options):
    return env.reset(seed=0, options=options)[0].tolist()


@both
@pytest.mark.parametrize("change", ["heights", "prj", "no prj"])
@pytest.mark.filterwarnings("ignore:.*no readable coordinate system")
def test_a_changed_land_is_read_again_when_it_is_named_again(make, change):
    if change == "no prj":
        Path("land.prj").write_text(IN_FEET)
    env = make(MAP, land="land.asc")
    before = start(env)
    if change == "heights":
        write_land("land.asc", 5)
    elif change == "prj":
        Path("land.prj").write_text(IN_FEET)
    else:
        Path("land.prj").unlink()
    for file in list(Path().glob("land.*")):
        shutil.copy(file, file.with_stem("copy"))
    after = start(make(MAP, land="copy.asc"))
    assert start(env, relay_price=3) == before != after
    assert start(env, land="land.asc") == start(make(MAP, land="land.asc")) == after


@both
@pytest.mark.parametrize(
    "keywords",
    [
        {"land": "land.asc"},
        {"land": Path("land.asc")},
        {"scenario": {"land": "land.asc"}},
        {"scenario": "site.toml"},
    ],
)
def test_a_spec_or_a_pickle_keeps_its_land_in_another_folder(make, keywords):
    for folder in ".", "../there":
        Path(folder, "site.toml").write_text('land = "land.asc"\nsensitivity_dbm = -137')
    env = make(MAP, **keywords)
    made, spec, pickled = start(env), env.spec.to_json(), pickle.dumps(env)
    os.chdir("../there")
    assert start(make(MAP, **keywords)) != made
    assert start(make(EnvSpec.from_json(spec))) == made
    assert start(pickle.loads(pickled), relay_price=3) == made
    shutil.move("../here/land.asc", "moved.asc")
    shutil.copy("land.prj", "moved.prj")
    with pytest.raises(InputError, match="There is no file"):
        make(EnvSpec.from_json(spec))
    shutil.copy("land.asc", "../here")
    with pytest.raises(InputError, match="holds other land"):
        make(EnvSpec.from_json(spec))
    assert start(make(EnvSpec.from_json(spec), land="moved.asc")) == made


def test_a_data_set_keeps_its_land_in_another_folder():
    import minari

    collect("even", "set-v0", {"land": "land.asc"}, env=MAP, paths=1, seed=1)
    os.chdir("../there")
    data = minari.MinariDataset("../here/set-v0/data")
    assert np.allclose(
        data.recover_environment().reset(seed=2**32)[0], data[0].observations[0], atol=1e-3
    )
    shutil.copy("land.asc", "../here")
    with pytest.raises(InputError, match="holds other land"):
        data.recover_environment()


@both
def test_hills_keep_their_file_through_reset_and_spec(make):
    env = make("AsYouGo-v0", scenario="hills", ground=partial(Hills, elevation_file="land.asc"))
    made = start(env)
    os.chdir("../there")
    assert start(env, relay_price=3) == start(make(env.spec)) == made
    shutil.copy("land.asc", "../here")
    with pytest.raises(InputError, match="holds other land"):
        start(env, relay_price=4)


def first_job(chosen, entrant, ground=Simulated):
    return Piece(chosen, next(suites.stretches(chosen, ground)), entrant.digest, library_digest())


def test_a_job_is_known_by_its_lands_content_and_refuses_other_land():
    for folder in ".", "../there":
        Path(folder, "suite.toml").write_text(MAP_SUITE)
    even = enter("even")
    job = first_job(suites.choose(name="suite.toml"), even)
    assert job.key != first_job(suites.choose(name="../there/suite.toml"), even).key
    shutil.copy("land.asc", "../there")
    assert job.key == first_job(suites.choose(name="../there/suite.toml"), even).key
    assert run_piece(job, even)["status"] == "ok"
    write_land("land.asc", 5)
    assert "holds other land" in run_piece(job, even)["note"]


class FromFile(Simulated):
    def margins_db(self, *arguments):
        return super().margins_db(*arguments) - float(Path("loss.txt").read_text())


def test_a_job_refuses_a_ground_that_reads_a_namesake():
    Path("suite.toml").write_text(TRAIL_SUITE)
    Path("loss.txt").write_text("3")
    Path("../there/loss.txt").write_text("9")
    agent = enter("spacing-2")
    job = first_job(suites.choose(name="suite.toml", ground=FromFile), agent, FromFile)
    assert run_piece(job, agent)["status"] == "ok"
    os.chdir("../there")
    assert "gives other links" in run_piece(job, agent)["note"]


# Each relay sends at 1 mW, so the power per step is 1 over the spacing.
SPACING = """\
def act(observation, weights="every.txt"):
    return 4 * int(observation[0] >= int(open(weights).read()))
"""


def test_a_suites_agents_find_their_files_from_the_suite():
    names = [
        "spacing.py:act(weights='every.txt')",
        "spacing.py:act",
        "spacing:act",
        "only_here:act",
    ]
    Path("../there/suite.toml").write_text(f"agents = {names}\n{TRAIL_SUITE}")
    Path("../there/spacing.py").write_text(SPACING)
    Path("../there/every.txt").write_text("2")
    Path("spacing.py").write_text("act = lambda observation: 0")
    Path("only_here.py").write_text(SPACING)
    Path("every.txt").write_text("4")

    def hops(**more):
        board = run_leaderboard(
            {"mine": "only_here.py:act"}, "out", suite="../there/suite.toml", **more
        )
        return [round(1 / board.scores["t"][n].figures["power_mw"].mean) for n in ("mine", *names)]

    assert hops() == [4, 2, 2, 2, 2]
    Path("../there/every.txt").write_text("5")
    assert hops(resume=True)[1] == 5


def test_a_worker_without_the_suites_folder_gets_its_files():
    Path("suite.toml").write_text(TRAIL_SUITE)
    Path("../there/spacing.py").write_text(SPACING)
    Path("../there/w.txt").write_text("2")
    Path("w.txt").write_text("4")
    entrant = packed(
        enter("spacing.py:act(weights='w.txt')", home=Path("../there").resolve().as_posix())
    )
    shutil.rmtree("../there")
    with pytest.warns(UserWarning, match="runs from a copy"):
        outcome = run_piece(first_job(suites.choose(name="suite.toml"), entrant), entrant)
    assert outcome["figures"]["power_mw"] == pytest.approx([1 / 2] * 10)


def test_a_suites_model_is_never_taken_from_the_working_folder():
    shutil.copy(SAMPLES / "weights-3.safetensors", "student.safetensors")
    Path("../there/suite.toml").write_text(f'agents = ["student.safetensors"]\n{TRAIL_SUITE}')
    with pytest.raises(InputError, match="agents: Unknown agent 'student"):
        run_leaderboard([], "out", suite="../there/suite.toml")


FEATURES = """\
from stable_baselines3.common.torch_layers import FlattenExtractor
class Scaled(FlattenExtractor):
    def forward(self, observations):
        return 1 * super().forward(observations)
"""


def test_a_model_is_known_by_its_statistics_and_by_the_code_that_it_names(monkeypatch):
    pytest.importorskip("torch")
    from stable_baselines3 import PPO

    Path(f"../there/{MAP}").mkdir()
    Path("../there/scaled_features.py").write_text(FEATURES)
    with monkeypatch.context() as patch:
        patch.syspath_prepend("../there")
        network = {"features_extractor_class": __import__("scaled_features").Scaled}
    PPO("MlpPolicy", MAP, policy_kwargs=network, device="cpu").save("../there/model")
    home = Path("../there").resolve().as_posix()
    wrapped = "asyougo_agents.sb3:ModelAgent(model='model')"

    def marks():
        return [enter(name, envs=[MAP], home=home).digest for name in ("model.zip", wrapped)]

    seen = [marks()]
    for statistics in b"first", b"other":
        Path(f"../there/{MAP}/vecnormalize.pkl").write_bytes(statistics)
        seen.append(marks())
    assert len({mark for pair in seen for mark in pair}) == 6 and marks() == seen[-1]
    Path("../there/scaled_features.py").write_text(FEATURES.replace("1 *", "2 *"))
    edited = marks()[0]
    shutil.copytree("../there", "copy")
    assert seen[-1][0] != edited == enter("copy/model.zip", envs=[MAP]).digest

    Path("../there/apart.pkl").write_bytes(b"the suite's")
    Path("apart.pkl").write_bytes(b"a namesake")
    assert b"the suite's" in enter("model.zip+apart.pkl", home=home).files.values()
