"""What `fit` takes from a table, what it corrects, and what it says of the rest."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from scipy import stats

from asyougo_experiments.field.survey import fit_survey
from asyougo_gym import InputError

ORIGIN = 46.5, 7.5
METRES = np.geomspace(50, 1500, 40).round()
DBM = (-25 - 32 * np.log10(METRES) + np.random.default_rng(1).normal(0, 3, 40)).round(1)
NOISE = -112


def exponent(metres=METRES, dbm=DBM):
    return pytest.approx(-stats.linregress(10 * np.log10(metres), dbm).slope, abs=1e-3)


def positions(metres, bearing=30):
    ends = [Geodesic.WGS84.Direct(*ORIGIN, bearing, each) for each in metres]
    return [end["lat2"] for end in ends], [end["lon2"] for end in ends]


def save(path, header, *columns):
    rows = [",".join(map(str, row)) for row in zip(*np.broadcast_arrays(*columns), strict=True)]
    Path(path).write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


@pytest.fixture
def fit(tmp_path):
    def run(header, *columns, tx_dbm=14, **choices):
        return fit_survey(save(tmp_path / "s.csv", header, *columns), tx_dbm, **choices)

    return run


def said(fitted):
    return " ".join(fitted.survey.warnings)


@pytest.mark.parametrize("title", ["snr", "SNR (dB)", "loRaSNR", "lsnr"])
def test_the_snr_takes_the_noise_out(fit, title):
    raw = 10 * np.log10(10 ** (DBM / 10) + 10 ** (NOISE / 10))
    columns = f"distance,rssi,{title}", METRES, raw.round(3), (DBM - NOISE).round(3)
    fitted = fit(*columns)
    np.testing.assert_allclose(fitted.survey.levels_db, DBM, atol=0.01)
    assert "--snr off" in fitted.survey.taken[-1]
    assert fit(*columns, snr="off").path_loss_exponent == exponent(dbm=raw)
    assert fit("distance,rssi,q", *columns[1:], snr="q").path_loss_exponent == exponent()


def test_a_corrected_rssi_is_not_corrected_twice(fit):
    snr = np.minimum(DBM - NOISE, 10).round(1)
    fitted = fit("distance,rssi,snr", METRES, DBM, snr)
    assert fitted.path_loss_exponent == exponent()
    assert "corrected already" in fitted.survey.not_taken[-1]
    assert "corrected already" in said(fit("distance,rssi,snr", METRES, DBM, snr, snr=3))
    for header, snr in (("distance,corrected rssi,snr", -5), ("distance,rssi,snr", 0)):
        assert fit(header, METRES, DBM, snr).survey.levels_db.tolist() == DBM.tolist()


def test_each_rssi_has_its_own_snr(fit):
    columns = METRES, DBM, DBM, 30, 0.0001
    fitted = fit("distance,ED RSSI,GW RSSI,ED SNR,GW SNR", *columns, rssi="GW RSSI")
    np.testing.assert_allclose(fitted.survey.levels_db, DBM - 3.01, atol=0.01)


@pytest.mark.parametrize("choices", [{}, {"rssi": "rx snr"}, {"loss": 2}])
def test_an_snr_is_no_signal(fit, choices):
    with pytest.raises(InputError, match="no signal strength"):
        fit("distance,rx snr", METRES, DBM - NOISE, **choices)


@pytest.mark.parametrize("far", [{25: 9000}, {3: 4000, 4: 4010, 30: 5e6}])
def test_far_positions_are_named_by_line(fit, far):
    metres, good = METRES.copy(), np.isin(range(40), list(far), invert=True)
    metres[list(far)] = list(far.values())
    columns = "A walk\n\nlat,lon,rssi", *positions(metres), DBM
    fitted = fit(*columns, origin=ORIGIN)
    assert fitted.path_loss_exponent == exponent(METRES[good], DBM[good])
    assert ", ".join(f"line {row + 4}" for row in far) in said(fitted)
    assert fit(*columns, origin=ORIGIN, keep_far=True).readings == 40


def test_a_far_distance_on_the_line_is_kept(fit):
    assert fit("distance,rssi", [*METRES, 6000], [*DBM, -146]).readings == 41
    assert fit("distance,rssi", [*METRES, 6000], [*DBM, -100]).readings == 40


def test_the_moving_end_is_placed_on_a_plane(fit):
    columns = *ORIGIN, *positions(METRES), DBM
    ends = fit("gw lat,gw lon,lat,lon,rssi", *columns, origin=ORIGIN).survey.ends_m
    np.testing.assert_allclose(ends[:, 1], np.outer(METRES, [0.5, 0.75**0.5]), atol=0.01)
    assert not ends[:, 0].any()


def test_each_row_has_its_power(fit):
    sent = np.repeat([0, 10, 20, 20], 10)
    gain = fit("distance,rssi", METRES, DBM, tx_dbm=0).reference_gain_db
    for title, cells in (("TxPower", sent), ("tx power (mW)", 10 ** (sent / 10))):
        for tx_dbm in (None, 14):
            fitted = fit(f"distance,rssi,{title}", METRES, DBM + sent, cells, tx_dbm=tx_dbm)
            assert fitted.path_loss_exponent == exponent()
            assert fitted.reference_gain_db == pytest.approx(gain)
    columns = METRES, DBM + sent, sent
    assert fit("distance,rssi,p", *columns, tx="p").path_loss_exponent == exponent()
    assert fit("distance,rssi,ptx", *columns, tx="off").survey.tx_dbm is None
    mixed = np.arange(40) % 2 * 15
    assert "--tx power" in said(fit("distance,rssi,power", METRES, DBM + mixed, mixed))
    assert not said(fit("distance,rssi,tx power (milliwatts)", METRES, DBM, 25))  # 13.98 dBm
    assert "says 5" in said(fit("distance,rssi,ptx", METRES, DBM, 5))


def test_the_offered_where_mends_relayed_packets(cli):
    relayed = np.arange(40) % 3 == 2
    save("s.csv", "distance,rssi,hops left", METRES, np.where(relayed, -70, DBM), 3 - relayed)
    words = "fit", "s.csv", "--tx-dbm", 14, "--json"
    offer = cli(*words).json["warnings"][0].partition("Keep one with ")[2].rstrip(".")
    mended = cli(*words, *shlex.split(offer)).json
    assert mended["path_loss_exponent"] == exponent(METRES[~relayed], DBM[~relayed])


def test_several_gateways_cannot_share_an_origin(fit):
    columns = *positions(METRES), DBM, ["a", "a", "a", "b"] * 10
    assert "--where gateway_id=a" in said(fit("lat,lon,rssi,gateway_id", *columns, origin=ORIGIN))


def test_groups_that_do_not_differ_raise_no_alarm(fit):
    for seed in range(40):
        random = np.random.default_rng(seed)
        metres = np.repeat(METRES, 4)
        dbm = -25 - 30 * np.log10(metres) + np.repeat(random.normal(0, 7, 40), 4)
        labels = random.integers(0, 3, 160), np.arange(160) // 80, np.arange(160) % 4
        dbm = (dbm + random.normal(0, 3, 160)).round()
        other_signal = (dbm / 20).round() * 20
        assert not said(fit("distance,rssi,a,day,try,b", metres, dbm, *labels, other_signal))


@pytest.mark.parametrize(("title", "repeats"), [("node", 1), ("k", 5)])
def test_links_that_share_a_distance(fit, title, repeats):
    random = np.random.default_rng(0)
    metres = np.repeat([10, 20, 40, 80, 160], 6)
    dbm = (-35 - 30 * np.log10(metres) + random.normal(0, 7, 30)).round()
    columns = [np.repeat(each, repeats) for each in (metres, dbm, np.arange(30) % 6)]
    assert f"--link {title}" in said(fit(f"distance,rssi,{title}", *columns))
    fitted = fit(f"distance,rssi,{title}", *columns, link=title)
    assert (fitted.links, fitted.path_loss_exponent) == (30, exponent(metres, dbm))
    assert not said(fitted)


def test_a_link_table(fit):
    start, end = (each[~np.eye(7, dtype=bool)] * 10 for each in np.mgrid[:7, :7])
    dbm = (-30 - 30 * np.log10(abs(start - end)) + np.sin(start + 2 * end)).round(2)
    fitted = fit("from_m,to_m,rssi_dbm", start, end, dbm)
    assert (fitted.links, fitted.path_loss_exponent) == (42, exponent(abs(start - end), dbm))
    assert fitted.survey.ends_m[:, :, 0].T.tolist() == [start.tolist(), end.tolist()]
    with pytest.raises(InputError, match="radios' numbers"):
        fit("src,dst,rssi", start, end, dbm)
    assert fit("src,dst,rssi", start, end, dbm, unit="m").links == 42


def test_bytes_that_overflowed(fit):
    columns = "distance,rssi", METRES, (DBM - 10).round().astype(int).astype(np.int8)
    assert "--wrapped" in said(fit(*columns))
    assert fit(*columns, wrapped=True).path_loss_exponent == exponent(dbm=(DBM - 10).round())


def test_lost_packets_are_kept_apart(fit):
    cells = [*map(str, DBM[:-4]), "", "No signal", "timeout", "-7#"]
    assert fit("distance,rssi", METRES, cells).survey.lost.distances_m.tolist() == [*METRES[-4:-1]]
    ragged = ["-50", "-51", "-52"], ["-60", "", "-61"], ["-70", "", ""]
    assert fit("5 m,10 m,20 m", *ragged).survey.lost.distances_m.tolist() == [10]
    both_logs = np.repeat(METRES, 2), [c for dbm in DBM for c in ("", dbm)], ["tx", "rx"] * 40
    assert fit("distance,rssi,role", *both_logs).survey.lost is None


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("distance (rods)", "{}"),
        ("range in paces", "{}"),
        ("dist_hm", "{}"),
        ("d", "{} rods"),
        ("range (nautical miles)", "{}"),
    ],
)
def test_an_unknown_unit_is_never_metres(fit, title, cell):
    columns = f"{title},rssi", [cell.format(each / 5) for each in METRES], DBM
    with pytest.raises(InputError, match="--unit"):
        fit(*columns)
    np.testing.assert_allclose(fit(*columns, unit="5").distances_m, METRES)


def test_a_unit_is_stated_or_assumed(fit):
    assert "'leagues' is no known unit" in said(fit("distance_leagues,rssi", METRES, DBM))
    assert not said(fit("Distance to the hut,rssi", METRES, DBM))
    assert not fit("distance (GPS),rssi", METRES, DBM).survey.unit_known
    assert fit("distance,rssi", [f"{each} m" for each in METRES], DBM).survey.unit_known
    np.testing.assert_allclose(fit("d,rssi", METRES / 1000, DBM, unit="KM").distances_m, METRES)
    for title, unit in (("d (m)", "km"), ("d", "rods"), ("d", "-1")):
        with pytest.raises(InputError, match="--unit"):
            fit(f"{title},rssi", METRES, DBM, unit=unit)


def test_numbers_that_are_not_taken_are_listed(fit):
    fitted = fit("distance,note,rssi,volts", METRES, "dry", DBM, 3.3)
    assert fitted.survey.not_taken == ["column 4 'volts'"]
    wide = [-40, -41], [-50, -51], [-60, -61], [-70, -71]
    assert fit("1 metro,2 metros,4 metros,8 metros", *wide).links == 4
    assert "1 '1 mertre'" in said(fit("1 mertre,2 m,4 m,8 m", *wide))
    with pytest.raises(InputError, match="Title each column with its distance"):
        fit("RSSI_A,RSSI_B,RSSI_C,RSSI_D", *wide)


def test_several_files_are_pooled(cli):
    save("height_2m.csv", "distance,rssi", METRES[:20], DBM[:20])
    save("b.csv", "RSSI,range_km", DBM[20:], METRES[20:] / 1000)
    save("weather.csv", "hour,rain", [1, 2], [0, 3])
    words = "fit", "height_2m.csv", "b.csv", "weather.csv", "--tx-dbm", 14
    result = cli(*words, "--json").json
    assert (result["path_loss_exponent"], result["range_m"]) == (exponent(), [50, 1500])
    assert "'weather.csv' is not taken" in result["warnings"][0] and "decorrelation_m" in result
    Path("empty.csv").write_text("distance,rssi")
    assert "'empty.csv' is not taken" in cli(*words, "empty.csv").err
    assert "from 50 to 1,500 m" in cli(*words).out
    assert "different files" in cli(*words, "--out", "b.csv", "--force", code=2).err


@pytest.mark.parametrize(("other", "warned"), [("b_22dBm.csv", True), ("b_14dbm.csv", False)])
def test_files_named_for_different_powers(tmp_path, other, warned):
    paths = [save(tmp_path / name, "distance,rssi", METRES, DBM) for name in ("a_14dBm.csv", other)]
    assert ("different powers" in said(fit_survey(paths, 14))) == warned


def test_a_distance_that_stands_once_for_several_rows(fit):
    merged = [cell for each in METRES for cell in (str(each), "", "")]
    assert "fill it down" in said(fit("distance,rssi", merged, np.repeat(DBM, 3)))
    assert not said(fit("distance,rssi", ["", *map(str, METRES[1:])], DBM))


def test_the_card_says_how_to_measure_under_the_noise(cli):
    assert "10 log10(1 + 10^(SNR/10))" in " ".join(cli("solve").out.split())
