import gzip
import os
import sys
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from asyougo_experiments.contents import ground_arguments, sample_links_db
from asyougo_gym import Scenario
from asyougo_gym.errors import InputError
from asyougo_gym.ground import Hills, read_elevations
from asyougo_gym.ground.elevation_files import relief_of_file
from asyougo_gym.problems import Problem

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # only those that a test expects

Affine = rasterio.Affine
LAND = 1000 + np.arange(12.0).reshape(3, 4) ** 2
UTM = Affine(30, 0, 370_000, 0, -20, 4_700_000)
TILE = np.add.outer(np.arange(1201), 2 * np.arange(1201)).astype(">i2")
ANDORRA = Path(os.environ.get("ASYOUGO_ROUTES", "absent")).absolute() / "N42E001.hgt.zip"


@pytest.fixture(autouse=True)
def quietly_in_a_new_folder(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    yield
    assert capfd.readouterr() == ("", "")


def geotiff(values=LAND, crs="EPSG:32631", grid=UTM, name="map.tif", nodata=None, **band):
    bands = values.reshape(-1, *values.shape[-2:])
    count, rows, columns = bands.shape
    layout = "GTiff", columns, rows, count, crs, grid, values.dtype, nodata
    with rasterio.open(Path(name).absolute(), "w", *layout) as file:
        file.write(bands)
        for attribute, value in band.items():
            setattr(file, attribute, [value])
    return name


def ascii_grid(crs="EPSG:32631", corner=(370_000, 4_700_000), cell=30, edit=("", "")):
    header = f"ncols 4\nnrows 3\nxllcorner {corner[0]}\nyllcorner {corner[1]}\ncellsize {cell}\n"
    rows = "\n".join(" ".join(map(str, row)) for row in LAND)
    Path("map.asc").write_text((header + rows).replace(*edit), "utf-8", newline="")
    if crs:
        Path("map.prj").write_text(rasterio.CRS.from_string(crs).to_wkt(version="WKT1_ESRI"))
    return "map.asc"


def written(name, content):
    Path(name).write_bytes(content)
    return name


def zipped(name, *members):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for member in members:
            archive.writestr(member, TILE.tobytes())
    return name


def cut_short(name):
    return written(name, Path(name).read_bytes()[:-40])


def geodesic_cell_m(latitude, degrees):
    down = Geodesic.WGS84.Inverse(latitude - degrees / 2, 0, latitude + degrees / 2, 0)
    across = Geodesic.WGS84.Inverse(latitude, 0, latitude, degrees)
    return [down["s12"], across["s12"]]


def check(path, elevation_m=LAND, cell_m=(20, 30), voids=0):
    land = read_elevations(path)
    np.testing.assert_allclose(land.elevation_m, elevation_m, rtol=1e-5)
    np.testing.assert_allclose(land.cell_m, cell_m, rtol=1e-4)
    assert land.voids == voids


@pytest.mark.parametrize("name", ["map.tif", "MAP.TIFF", "höhe #1?.dem", "zip:a!b.tif"])
def test_a_geotiff_in_metres(name):
    if sys.platform == "win32" and set(name) & set("?:"):
        pytest.skip("Windows has no such names")
    check(geotiff(LAND.astype("int16"), name=name))


@pytest.mark.parametrize("latitude", [0, 42.5, -70])
def test_degrees_become_metres(latitude):
    grid = Affine(0.001, 0, 179, 0, -0.001, latitude + 0.0015)
    check(geotiff(crs="EPSG:4326", grid=grid), cell_m=geodesic_cell_m(latitude, 0.001))


def test_web_mercator_is_shrunk_to_the_ground():
    radius_m = 6_378_137
    north = radius_m * np.log(np.tan(np.radians(45 + 60 / 2)))
    down_m, across_m = geodesic_cell_m(60, np.degrees(30 / radius_m))
    grid = Affine(30, 0, 0, 0, -30, north)
    check(geotiff(crs="EPSG:3857", grid=grid), cell_m=[down_m * np.cos(np.radians(60)), across_m])


def test_rows_and_columns_are_put_in_order():
    check(geotiff(LAND[::-1], grid=Affine(30, 0, 370_000, 0, 20, 4_700_000)))
    check(geotiff(LAND[:, ::-1], grid=Affine(-30, 0, 370_000, 0, -20, 4_700_000)))


def test_a_scale_and_an_offset_are_applied():
    check(geotiff((2 * (LAND - 1000)).astype("uint8"), scales=0.5, offsets=1000))


def test_feet_become_metres():
    check(geotiff(LAND / 0.3048, units="ft"))
    check(geotiff(LAND / 0.3048, crs="EPSG:26917+6360"))
    long_island = {"crs": "EPSG:2263", "grid": Affine(10, 0, 1e6, 0, -10, 2e5)}
    check(geotiff(units="metre", **long_island), cell_m=3.048)
    with pytest.warns(UserWarning, match="taken as feet"):
        check(geotiff(LAND / 0.3048, **long_island), cell_m=3.048)
    check(ascii_grid("EPSG:26917+6360"), LAND * 0.3048, 30)
    for unit, metres in ("FEET", 0.3048), ("NO", 1):
        prj = f"Projection UTM\nZone 17\nDatum NAD83\nZunits {unit}\nUnits METERS\nParameters\n"
        Path("map.prj").write_text(prj)
        check("map.asc", LAND * metres, 30)


@pytest.mark.parametrize(
    "edit",
    [
        *((" ", space) for space in (" ", "\t", "\xa0", " ; ")),
        *(("\n", end) for end in ("\r\n", "\r", "\n  ", "\n\n")),
        *(("1025.0", word) for word in ("+1025", "1.025E+03", "1.025D3", "1,025.0", "1.025,0")),
        ("1025.0", "1'025"),
        (".", ","),
        ("ncols", "NCOLS"),
        ("ncols", "\ufeffncols"),
        ("0 ", "0\n"),
    ],
)
def test_an_ascii_grid_however_it_is_spelled(edit):
    check(ascii_grid(edit=edit), cell_m=30)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_an_ascii_grid_from_windows(encoding):
    text = Path(ascii_grid(edit=(" ", "\xa0"))).read_text("utf-8")
    check(written("map.asc", text.encode(encoding)), cell_m=30)


@pytest.mark.parametrize(
    ("declared", "word"),
    [
        *(("", word) for word in ("nan", "-nan(ind)", "NA", "null", "*", "-1.#IND", "−9999")),
        *((f"{key} -99\n", "-99.0") for key in ("NODATA_value", "NODATA", "no_data", "nodata =")),
        ("NODATA_value -99.9\n", "-99.900002"),
        ("NODATA_value void\n", "void"),
        ("NODATA_value 0\n", "0"),
    ],
)
def test_a_void_in_an_ascii_grid_however_it_is_spelled(declared, word):
    filled = LAND.copy()
    filled[0] = LAND[1]
    first_row = " ".join(map(str, LAND[0]))
    with pytest.warns(UserWarning, match="4 void"):
        check(ascii_grid(edit=(first_row, declared + f"{word} " * 4)), filled, 30, voids=4)


def three_by_two(values):
    ascii_grid()
    header = "ncols 3\nnrows 2\nxllcorner 370000\nyllcorner 4700000\ncellsize 30\n"
    return written("map.asc", (header + values).encode())


@pytest.mark.parametrize(
    "values", ["1.010 2.5 3 4 5 6", "1,010 2,5 3 4 5 6", "1.010 2.500 3 4 5 6"]
)
def test_three_decimals_are_not_taken_for_thousands(values):
    check(three_by_two(values), [[1.01, 2.5, 3], [4, 5, 6]], 30)


@pytest.mark.parametrize("write", [geotiff, ascii_grid])
def test_a_side_file_gives_the_scale_the_unit_and_the_void(write):
    path = write()
    before = relief_of_file(path)
    band = "<Offset>5</Offset><Scale>0.5</Scale><UnitType>ft</UnitType>"
    band += "<NoDataValue>1.121E+03</NoDataValue>"
    text = f'<PAMDataset><PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'
    Path(f"{path}.aux.xml").write_text(text)
    with rasterio.open(path) as file:  # GDAL's own reading of it
        expected = (file.read(1) * file.scales[0] + file.offsets[0]) * 0.3048
    with pytest.warns(UserWarning, match="1 void"):
        assert read_elevations(path).elevation_m[:2] == pytest.approx(expected[:2])
        assert not relief_of_file(path).is_same_as(before)
    assert expected[0, 0] == pytest.approx(505 * 0.3048)


def test_an_ascii_grid_in_degrees_or_with_no_coordinate_system():
    in_degrees = {"corner": (1, 42.4985), "cell": 0.001}
    with pytest.warns(UserWarning, match=r"taken as metres.*map\.prj"):
        check(ascii_grid(None, corner=(0, 0), cell=10), cell_m=10)
    with pytest.warns(UserWarning, match="taken as degrees"):
        check(ascii_grid(None, **in_degrees), cell_m=geodesic_cell_m(42.5, 0.001))
    check(ascii_grid("EPSG:4326", **in_degrees), cell_m=geodesic_cell_m(42.5, 0.001))


TILES = {
    "plain": lambda: written("N42E001.hgt", TILE.tobytes()),
    "other case": lambda: written("n42e001.HGT", TILE.tobytes()),
    "more in its name": lambda: written("andorra S43W071 (1).hgt", TILE.tobytes()),
    "zipped": lambda: zipped("N42E001.SRTMGL3.hgt.zip", "N42E001.hgt"),
    "gzipped": lambda: written("N42E001.hgt.gz", gzip.compress(TILE.tobytes(), 1)),
    "renamed zip": lambda: zipped("N10E010.ZIP", "a/N42E001.hgt", "a/._N42E001.hgt", "notes.txt"),
    "renamed in its zip": lambda: zipped("N42E001.hgt.zip", "tile.hgt"),
}


@pytest.mark.parametrize("case", TILES)
def test_an_srtm_tile(case):
    check(TILES[case](), TILE, geodesic_cell_m(42.5, 1 / 1200))


@pytest.mark.parametrize(
    ("mark", "nodata"),
    [(0, 0), *((mark, None) for mark in (np.nan, -np.inf, -32768, -9999, 65535, -1.7e308))],
)
def test_voids_take_the_nearest_height_on_the_ground(mark, nodata):
    stored, filled = LAND * 4, LAND.copy()
    stored[0, 1] = stored[2, 3] = mark
    filled[0, 1], filled[2, 3] = LAND[1, 1], LAND[1, 3]  # rows are closer than columns
    with pytest.warns(UserWarning, match="2 void") as warned:
        check(geotiff(stored, nodata=nodata, scales=0.25), filled, voids=2)
    assert len(warned) == 1


def test_pits_are_kept_with_a_warning():
    with pytest.warns(UserWarning, match="down to -999 m"):
        check(geotiff(LAND - 1999), LAND - 1999)


def huge():
    layout = "GTiff", 8000, 8000, 1, "EPSG:32631", UTM, "int16"
    rasterio.open("huge.tif", "w", *layout, sparse_ok=True).close()
    return "huge.tif"


def unplaced():
    with pytest.warns(rasterio.errors.NotGeoreferencedWarning):
        return geotiff(crs=None, grid=None)


def with_overviews_elsewhere():
    with rasterio.open(geotiff(), "r+") as file:
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=geotiff(name="other.tif"))
    return "map.tif"


def virtual(name):
    source = f"<SimpleSource><SourceFilename>{geotiff()}</SourceFilename></SimpleSource>"
    band = f'<VRTRasterBand dataType="Float64" band="1">{source}</VRTRasterBand>'
    text = f'<VRTDataset rasterXSize="4" rasterYSize="3">{band}</VRTDataset>'
    return written(name, text.encode())


FAULTS = [
    ("no file", lambda: "absent.tif"),
    ("no file", lambda: "."),
    ("no file", lambda: "x" * 5000),
    ("no file", lambda: Path(geotiff()).absolute().as_uri()),
    ("no file", lambda: f"/vsisubfile/0,{geotiff()}"),
    ("Give the path", lambda: 7),
    ("is empty", lambda: written("map.tif", b"")),
    ("not a GeoTIFF", lambda: virtual("virtual.tif")),
    ("not a GeoTIFF", lambda: virtual("virtual.asc")),
    ("refers to another file", with_overviews_elsewhere),
    ("cut short", lambda: cut_short(geotiff())),
    ("cut short", lambda: cut_short(TILES["zipped"]())),
    ("not a whole SRTM tile", lambda: cut_short(TILES["plain"]())),
    ("as in N42E001.hgt", lambda: written("andorra.hgt", TILE.tobytes())),
    ("holds 2 .hgt tiles", lambda: zipped("two.zip", "N42E001.hgt", "N42E002.hgt")),
    ("holds 0 .hgt tiles", lambda: zipped("none.zip", "notes.txt")),
    ("7 values", lambda: cut_short(ascii_grid())),
    ("12 values, but ncols and nrows make 9", lambda: ascii_grid(edit=("ncols 4", "ncols 3"))),
    ("Line 7 .* 'high'", lambda: ascii_grid(edit=("1025.0", "high"))),
    ("Line 7 .* '1,010', where", lambda: three_by_two("950 990 995\n1,010 980 1,020")),
    ("Line 6 .* '1.010', where", lambda: three_by_two("950 990 1.010 980 1.020 1.910")),
    ("8 values", lambda: three_by_two("950 990 1\xa0010 980 1\xa0020 990")),
    ("cellsize as '30m'", lambda: ascii_grid(cell="30m")),
    ("header .* incomplete", lambda: ascii_grid(edit=("cellsize 30", ""))),
    ("cut short", lambda: cut_short(TILES["gzipped"]())),
    ("Unpack it", lambda: written("N42E001.hgt.gz", gzip.compress(bytes(30_000_000), 1))),
    ("degrees or metres.*map.prj", lambda: ascii_grid(None, corner=(0, 0), cell=0.25)),
    ("mixed up", lambda: geotiff(crs="EPSG:4326")),
    ("mixed up", lambda: ascii_grid(corner=(1, 42), cell=0.001)),
    ("mixed up", lambda: ascii_grid(corner=(9e9, 0))),
    ("how large its cells are", unplaced),
    ("rotated", lambda: geotiff(grid=Affine(30, 5, 370_000, 5, -30, 4_700_000))),
    ("3 band", lambda: geotiff(np.stack([LAND] * 3).astype("uint16"))),
    ("hillshade", lambda: geotiff((LAND - 1000).astype("uint8"))),
    ("metres or feet", lambda: geotiff(units="degC")),
    ("mostly void: 7 of its 12", lambda: geotiff(np.where(LAND > 1020, np.nan, LAND))),
    ("at least 2 by 2", lambda: geotiff(LAND[:1])),
    ("50 million", huge),
]


@pytest.mark.parametrize(("words", "make"), FAULTS, ids=[words for words, _ in FAULTS])
@pytest.mark.parametrize("read", [read_elevations, relief_of_file])
def test_a_fault_is_named(read, words, make):
    path = make()
    with pytest.raises(InputError, match=words):
        read(path)


def test_files_beside_a_geotiff_are_not_opened():
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(geotiff(), "r+") as file:
        file.write_mask(LAND > 1001)
    with pytest.warns(UserWarning, match="map.tif.msk is not read"):
        check("map.tif")
    Path("map.tif.msk").rename("other")
    Path("map.tif.aux.xml").write_text("<PAMDataset><SRS>EPSG:4326</SRS></PAMDataset>")
    with pytest.warns(UserWarning, match="coordinate system in map.tif.aux.xml is not read"):
        check("map.tif")


@pytest.mark.parametrize("kind", ["float32", "int16", "uint16"])
def test_transparent_cells_are_voids(kind):
    shown = np.arange(3)[:, None] > np.zeros(4)
    layout = "GTiff", 4, 3, 2, "EPSG:32631", UTM, kind
    with rasterio.open("map.tif", "w", *layout, alpha="YES") as file:
        file.write(np.stack([LAND * shown, 255 * shown]).astype(kind))
    with pytest.warns(UserWarning, match="4 void"):
        check("map.tif", LAND[[1, 1, 2]], voids=4)


def test_the_missing_extra_is_named(monkeypatch):
    path = geotiff()
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match="maps extra"):
        read_elevations(path)


def test_hills_over_a_file_are_hills_over_its_heights():
    problem = Problem("hills")
    of_file = sample_links_db(partial(Hills, elevation_file=geotiff()), problem)
    of_grid = sample_links_db(partial(Hills, elevation_m=LAND, cell_m=(20, 30)), problem)
    assert of_file and of_file == of_grid
    with pytest.raises(InputError, match="not both"):
        Hills(Scenario(), 1, 1, elevation_file="map.tif", cell_m=30)


def test_a_file_is_read_again_only_when_it_changes():
    relief = relief_of_file(geotiff())
    assert relief_of_file(Path("map.tif").absolute()) is relief
    os.utime(geotiff(LAND + 1), (0, 0))
    assert relief_of_file("map.tif") is not relief


def test_a_ground_is_known_by_its_land_and_not_its_path():
    def known_as(path):
        return ground_arguments(partial(Hills, elevation_file=path))

    first = known_as(geotiff())
    assert known_as(Path(geotiff(name="moved.tif"))) == first
    assert known_as(geotiff(LAND + 1)) != first
    assert known_as(geotiff(grid=Affine(31, 0, 370_000, 0, -20, 4_700_000))) != first


@pytest.mark.skipif(not ANDORRA.exists(), reason="ASYOUGO_ROUTES names no folder with it")
def test_a_real_tile():
    with zipfile.ZipFile(ANDORRA) as archive:
        stored = np.frombuffer(archive.read("N42E001.hgt"), ">i2").reshape(1201, 1201)
    with pytest.warns(UserWarning, match="7,652 void"):
        land = read_elevations(ANDORRA)
    known = stored != -32768
    assert land.voids == 7652 and (land.elevation_m[known] == stored[known]).all()
    assert np.isin(land.elevation_m[~known], stored[known]).all()
    assert land.cell_m == pytest.approx(geodesic_cell_m(42.5, 1 / 1200), rel=1e-4)
