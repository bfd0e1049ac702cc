"""A first row that only looks like titles, and a folder with many files that are no survey."""

import numpy as np
import pytest

from asyougo_experiments.field.survey import fit_survey
from asyougo_gym import InputError

RANDOM = np.random.default_rng(0)
METRES = RANDOM.uniform(50, 900, 20).round(1)
LOSS = (30 + 30 * np.log10(METRES) + RANDOM.normal(0, 4, 20)).round(1)


@pytest.mark.parametrize(
    ("labels", "rest"),
    [
        (["m"], "0.02"),
        (["distance"], "7"),
        (["range"], "900"),
        (["m", "f"], "0.02"),
        (["a", "b", "c", "d"], "1.5"),
        (["range"], "loss"),
    ],
)
def test_a_row_that_is_like_the_readings_is_one(tmp_path, labels, rest):
    rows = zip(np.resize(labels, 20), METRES, LOSS, strict=True)
    (path := tmp_path / "a.csv").write_text("\n".join(f"{a},{d},{x},{rest}" for a, d, x in rows))
    with pytest.raises(InputError, match=r"no header.*--distance"):
        fit_survey(path)
    survey = fit_survey(path, distance=2, loss=3).survey
    np.testing.assert_allclose([survey.distances_m, -survey.levels_db], [METRES, LOSS])


def test_distances_in_titles_may_be_the_size_of_the_losses_under_them(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("Distance (m),70,80,90\nrun 1,68,78,88\nrun 2,74,82,91")
    assert fit_survey(path, loss="all").distances_m.tolist() == [70, 80, 90]


def test_skipped_files_share_one_short_warning(tmp_path, cli):
    others = [
        "time,temperature,humidity\n1,20,50",
        "distance,rssi",
        "1,2,3\n4,5,6",
        "distance,snr\n5,3",
        "<?xml version='1.0'?><gpx></gpx>",
        "\x01\x02\x03\x04\x05",
        "PK\x03\x04 an archive",
    ]
    for k, (metres, loss) in enumerate(zip(METRES, LOSS, strict=True)):
        (tmp_path / f"link{k}.csv").write_text(f"distance,path loss\n{metres},{loss}")
    for k in range(280):
        (tmp_path / f"other{k}.dat").write_text(others[k % len(others)])
    report = cli("fit", tmp_path, "--json").json
    [warning] = [each for each in report["warnings"] if "not taken" in each]
    assert warning.startswith("280 of 300 files") and len(warning.split()) < 30
    slope = np.polyfit(10 * np.log10(METRES), LOSS, 1)[0]
    assert report["path_loss_exponent"] == pytest.approx(slope)
    assert len(report["not_taken"]) == len(others)
    verbose = cli("fit", tmp_path, "--verbose").out
    assert all(f"'other{k}.dat'" in verbose for k in range(280))
