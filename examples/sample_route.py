"""Writes a route and an elevation file on which to try `asyougo plan`, with no download.

The land is the map of Jacksboro, Tennessee, that matplotlib installs. The path is made up.
"""

import sys
from pathlib import Path

import numpy as np
import rasterio
from matplotlib.cbook import get_sample_data

ROUTE, ELEVATIONS = Path("route.gpx"), Path("jacksboro.tif")

for path in ROUTE, ELEVATIONS:
    if path.exists():
        sys.exit(f"{path} exists already. Remove it, or run this in another folder.")

# The elevations, as a GeoTIFF in degrees of longitude and latitude.
sample = get_sample_data("jacksboro_fault_dem.npz")
elevation_m = sample["elevation"]
rows, columns = elevation_m.shape
west, north = sample["xmin"], max(sample["ymin"], sample["ymax"])
with rasterio.open(
    ELEVATIONS,
    "w",
    driver="GTiff",
    height=rows,
    width=columns,
    count=1,
    dtype=elevation_m.dtype,
    crs="EPSG:4326",
    transform=rasterio.Affine(sample["dx"], 0, west, 0, -sample["dy"], north),
) as file:
    file.write(elevation_m, 1)

# A winding path of about 6 km, as a GPX track.
share = np.linspace(0, 1, 200)  # of the way from the sink to the source
latitudes = 36.560 + 0.020 * share + 0.003 * np.sin(12 * share)
longitudes = -84.300 + 0.055 * share
points = "".join(
    f'<trkpt lat="{latitude:.7f}" lon="{longitude:.7f}"/>\n'
    for latitude, longitude in zip(latitudes, longitudes, strict=True)
)
ROUTE.write_text(
    '<gpx version="1.1" creator="AsYouGo" xmlns="http://www.topografix.com/GPX/1/1">\n'
    f"<trk><name>Sample path</name><trkseg>\n{points}</trkseg></trk></gpx>\n",
    encoding="utf-8",
)

print(f"Wrote {ROUTE} and {ELEVATIONS}.")
