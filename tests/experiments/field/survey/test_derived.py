"""Numbers that are no measurements: summaries, calibrations and computed distances."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

from asyougo_experiments.field.survey import fit_survey
from asyougo_gym import InputError

METRES = np.geomspace(5, 300, 12).round(1)
DBM = (-35 - 28 * np.log10(METRES) + np.random.default_rng(0).normal(0, 3, 12)).round()
HEADER = ["sample", "rssi", "distance", "note"]
ROWS = [[k, int(DBM[k]), float(METRES[k]), ""] for k in range(12)]
COMPUTED = "the distances seem computed from the signal"
CALIBRATED = "the power may be an RSSI at 1 m"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(rows, name="a.csv"):
    if name.endswith(".xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(name)
    else:
        Path(name).write_text("\n".join(",".join(map(str, row)) for row in rows), "utf-8")
    return name


def summary(formula, first="", last=""):
    return [first, round(float(formula(DBM)), 2), round(float(formula(METRES)), 2), last]


def assert_reads(path, metres=METRES, dbm=DBM, **choices):
    fit = fit_survey(path, 0, **choices)
    read = sorted(zip(fit.survey.distances_m, fit.survey.levels_db, strict=True))
    np.testing.assert_allclose(read, sorted(zip(metres, dbm, strict=True)))
    return fit


FORMULAS = {"Mean": np.mean, "Total": np.sum, "Min": np.min, "Max": np.max, "Std dev": np.std}
FEET = {
    "labelled": [summary(np.mean, "Average")],
    "on the right": [summary(np.median, last="median")],
    "out of date": [["Mittelwert:", -70, 33, ""]],
    "accented": [["Średnia", -70, 33, ""]],
    "unspaced": [["平均值", -70, 33, ""]],
    "in an unknown language": [summary(np.mean, "wastani")],
    "unlabelled": [summary(np.mean)],
    "unlabelled sum": [summary(np.sum)],
    "block": [summary(formula, label) for label, formula in FORMULAS.items()],
    "unlabelled block": [summary(formula) for formula in FORMULAS.values()],
}


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize("gap", [[], [[]]], ids=["adjoining", "set off"])
@pytest.mark.parametrize("foot", FEET.values(), ids=FEET)
def test_summary_rows_are_left_out_and_named(foot, gap, name):
    fit = assert_reads(save([HEADER, *ROWS, *gap, *foot], name))
    assert fit.survey.left_out["summary row"] == len(foot) and not fit.warnings
    assert f"line {14 + len(gap)} (" in " ".join(fit.survey.not_taken)


@pytest.mark.parametrize("label", ["Average", ""])
def test_a_summary_may_stand_under_the_header(label):
    assert_reads(save([HEADER, summary(np.mean, label), *ROWS]))


@pytest.mark.parametrize("label", ["moyenne", "spot"])
def test_each_distance_may_have_its_own_mean(label):
    rows = [["kind", "distance", "rssi"]]
    for metres, dbm in zip(METRES, DBM, strict=True):
        rows += [["spot", metres, dbm + step] for step in (-2, 0, 3)]
        rows.append([label, metres, round(dbm + 1 / 3, 2)])
    assert_reads(save(rows), METRES.repeat(3), (DBM[:, None] + [-2, 0, 3]).ravel())


def test_columns_for_each_distance_may_end_in_unlabelled_means():
    dbm = DBM[:, None] + [-2, 0, 3]
    rows = [[f"{d} m" for d in METRES], *dbm.T.tolist(), dbm.mean(axis=1).round(1).tolist()]
    assert_reads(save(rows), METRES.repeat(3), dbm.ravel())


@pytest.mark.parametrize(
    "cells",
    [
        ["max", "min"] * 6,
        ["max", 5, 10] * 4,
        ["Anna", "Max", "Max"] * 4,
        ["alta", "baja", "media"] * 4,
        ["mean"] * 12,
        [f"{k} min" for k in range(12)],
        [*"ABCDEFGHIJK", "Park Ave"],
    ],
)
@pytest.mark.parametrize("column", [0, 3])
def test_settings_and_names_are_no_summaries(cells, column):
    rows = [[*r[:column], cell, *r[column + 1 :]] for r, cell in zip(ROWS, cells, strict=True)]
    assert_reads(save([HEADER, *rows]))


def test_remarks_and_statistics_beside_the_readings_leave_them_in():
    rows = [[*row, "", ""] for row in ROWS]
    rows[-1][3], rows[-1][4:], rows[0][4:] = "max range", ["Mean", -80], ["Max", -50]
    assert_reads(save([HEADER, *rows], "a.xlsx"))


def test_a_reading_that_happens_to_be_the_mean_stays():
    metres, dbm = [10, 20, 30, 40, 50, 30], [-58, -69, -71, -75, -77, -70]
    assert_reads(save([["distance", "rssi"], *zip(metres, dbm, strict=True)]), metres, dbm)


def beacons(*powers):
    rows = [[*row[1:3], powers[k % len(powers)]] for k, row in enumerate(ROWS)]
    return save([["rssi", "distance", "TxPower"], *rows])


@pytest.mark.parametrize("powers", [[-59], [-59, -65, -72], [-59, 4]])
def test_a_beacons_calibration_gives_way_to_the_power_sent(powers):
    with pytest.raises(InputError, match=r"'TxPower'.*RSSI at 1 m.*--tx-dbm"):
        fit_survey(beacons(*powers))
    fit = fit_survey(beacons(*powers), 4)
    assert fit.reference_gain_db == pytest.approx(np.polyfit(np.log10(METRES), DBM, 1)[1] - 4)
    assert not fit.warnings


def test_a_power_that_is_like_the_rssi_at_one_metre_is_doubted_however_it_is_given():
    for fit, source in [
        (fit_survey(beacons(-59), tx="TxPower"), "'TxPower'"),
        (fit_survey(beacons(-35)), "'TxPower'"),
        (fit_survey(save([HEADER, *ROWS]), -59), "--tx-dbm"),
    ]:
        assert fit.doubt == CALIBRATED and source in fit.warnings[0]


def test_a_low_power_with_a_usual_loss_is_believed():
    rows = [[dbm - 40, metres, -40] for _, dbm, metres, _ in ROWS]
    assert not fit_survey(save([["rssi", "distance", "TxPower"], *rows])).warnings


SIGNALS = np.random.default_rng(1).integers(-90, -59, 60)
FORMULA_M = 10 ** ((-59 - SIGNALS) / 25)


@pytest.mark.parametrize(
    "metres",
    [
        FORMULA_M,
        FORMULA_M.round(1),
        FORMULA_M.round(),
        np.floor(FORMULA_M),
        FORMULA_M.clip(max=12).round(2),
        (0.89976 * (SIGNALS / -59) ** 7.7095 + 0.111).round(2),
        (FORMULA_M * 10 ** np.random.default_rng(2).uniform(-0.02, 0.02, 60)).round(2),
        FORMULA_M[:7].round(2),
    ],
    ids=["exact", "dm", "m", "cut short", "capped", "AltBeacon", "signal rounded later", "few"],
)
def test_computed_distances_are_doubted_whatever_their_title(metres):
    rows = zip(metres, SIGNALS, strict=False)
    assert fit_survey(save([["distance", "rssi"], *rows]), 0).doubt == COMPUTED


def test_distances_are_compared_with_the_signal_as_logged_and_for_each_beacon():
    calibration = np.resize([-59, -66], 60)
    metres = (10 ** ((calibration - SIGNALS) / 25)).round(2)
    snr_db = np.random.default_rng(3).integers(-10, 10, 60)
    rows = zip(metres, SIGNALS, calibration, snr_db, strict=True)
    path = save([["distance", "rssi", "txPower", "snr"], *rows])
    assert fit_survey(path, 0, snr="snr").doubt == COMPUTED


def test_a_title_alone_is_believed_only_if_it_names_the_signal():
    def doubt(title):
        return fit_survey(save([["", "rssi", title, ""], *ROWS]), 0, rssi=2, distance=3).doubt

    assert doubt("Distance from RSSI") == COMPUTED
    assert doubt("Estimated distance") == doubt("Distance to signal source") == ""


@pytest.mark.parametrize("packets", [1, 10])
@pytest.mark.parametrize("places", [np.arange(1, 11), METRES, [2, 5, 10, 20, 50, 100]])
def test_measured_distances_with_little_shadowing_are_believed(places, packets):
    random = np.random.default_rng(4)
    for _ in range(10):
        mean_dbm = -40 - 25 * np.log10(places) + random.normal(0, 1.5, len(places))
        dbm = (mean_dbm.repeat(packets) + random.normal(0, 0.7, len(places) * packets)).round()
        metres = np.repeat(places, packets)
        path = save([["distance", "rssi"], *zip(metres, dbm, strict=True)])
        assert assert_reads(path, metres, dbm).doubt != COMPUTED
