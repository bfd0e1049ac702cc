"""How far measured links lie from `plan`'s forecast. Usage: measured_links.py LINKS.csv

The file has a row for each link, with `site`, `length_m`, `frequency_mhz`, `first_mast_m`,
`second_mast_m`, the path loss `loss_db`, and `profile_m`: evenly spaced heights, parted by spaces.
"""

import csv
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio

from asyougo_experiments.field.plan import plan_route

DEGREE_M = 111_319.491  # along the equator
SCENARIOS = {
    "lora-terrain": {"scenario": "lora-terrain"},
    "lora": {"scenario": "lora"},
    "lora-terrain, exponent 4": {"scenario": "lora-terrain", "path_loss_exponent": 4},
}


def forecast_loss_db(link, scenario, folder):
    """The median, 5% and 95% points of a link's loss, from a plan on a map of its profile."""
    heights_m = np.array(link["profile_m"].split(), float)
    degrees = float(link["length_m"]) / DEGREE_M
    cell = degrees / (len(heights_m) - 1)
    route, land = Path(folder, "route.geojson"), Path(folder, "land.tif")
    route.write_text(f'{{"type": "LineString", "coordinates": [[0, 0], [{degrees}, 0]]}}')
    grid = rasterio.Affine(cell, 0, -cell / 2, 0, -0.01, 0.015)
    with rasterio.open(
        land, "w", "GTiff", len(heights_m), 3, 1, "EPSG:4326", grid, "float32"
    ) as to:
        to.write(np.tile(heights_m, (3, 1)), 1)

    plan = plan_route(
        route,
        land,
        scenario | {"frequency_mhz": float(link["frequency_mhz"]), "step_m": 1e5},
        relays=0,
        sink_mast_m=float(link["first_mast_m"]),
        source_mast_m=float(link["second_mast_m"]),
    )
    (hop,) = plan.hops
    signals_dbm = np.array([hop.signal_dbm, hop.signal_high_dbm, hop.signal_low_dbm])
    return plan.scenario.powers_dbm[-1] - signals_dbm


def compare(path, scenario):
    """By link: its site, its loss less the median, and if it is inside the interval, or worse."""
    with Path(path).open(encoding="utf-8") as file:
        links = list(csv.DictReader(file))
    with tempfile.TemporaryDirectory() as folder:
        median, low, high = np.transpose([forecast_loss_db(k, scenario, folder) for k in links])
    loss_db = np.array([float(link["loss_db"]) for link in links])
    sites = np.array([link["site"] for link in links])
    return sites, loss_db - median, (low <= loss_db) & (loss_db <= high), loss_db > high


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for name, scenario in SCENARIOS.items():
        sites, errors_db, inside, worse = compare(sys.argv[1], scenario)
        print(f"\n{name}\nsite       links  mean error  deviation  inside  worse")
        for site in [*dict.fromkeys(sites), "all"]:
            its = (sites == site) | (site == "all")
            print(
                f"{site:10} {its.sum():5} {errors_db[its].mean():+11.1f} "
                f"{errors_db[its].std(ddof=1):10.1f} {inside[its].sum():7} {worse[its].sum():6}"
            )
