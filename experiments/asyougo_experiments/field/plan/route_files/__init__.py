"""From a GPX, KML, KMZ, GeoJSON or TCX file to its tracks' coordinates."""
