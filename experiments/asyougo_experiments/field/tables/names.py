"""What a column's title says that it holds."""

import functools
import itertools
import re
import unicodedata

from asyougo_experiments.field.tables import cells

_USUAL = {
    "distance": r"\b(dist(an[a-z]*)?|range|separation|entfernung|abstand|afstand|ecart)\b"
    r"|^d( \w+)?$",
    "rssi": r"\b(rssi?|rsrp|prx|signal\w*|segnale|senal|sinal|strength|(empfangs)?pegel)\b"
    r"|^(niveau|nivel|livello)( dbm)?$|^esp( dbm)?$"
    r"|\b(rx|received?) ?(power|pwr|level)\b|^(level )?dbm$|^(p ?rx?|rx)( dbm)?$",
    "loss": r"\b(path ?loss|pl|loss|attenuation|dampfung)\b",
    "lat": r"\b(lat|latitud[a-z]*|breite|breitengrad)\b",
    "lon": r"\b(lon|lng|long|longitud[a-z]*|langengrad)\b",
    "snr": r"\b(l?snr|sinr|signal (to )?noise)\b|\bs n( db)?$",
    "tx": r"\b(tx|transmit\w*|output|sen[dt]\w*) ?(power|pwr|pow|dbm)\b|\b(power|pwr) tx\b"
    r"|^(p ?tx?|txp|eirp|sendeleistung)( dbm| mw)?$",
}
_DECOYS = {
    "rssi": r"^(?!.*\brssi\b).*\b(noise|l?snr|sinr|tx|quality)\b",
    "loss": r"\b(packets?|pkt|frames?|rate|ratio|cable|return|percent)\b",
    "snr": r"\b(rssi|margin|limit|required|min|max|std)\b",
    "tx": r"\b(index|idx|max|setting|code|rssi)\b",
}
_PLACES_AND_SIGNALS = "distance", "rssi", "loss", "lat", "lon"
CORRECTED = r"\b(corr\w*|adj\w*|esp|rsrp|snr|rssis|signal rssi)\b"
POWER = r"\b(power|pwr|tx)\b"
CHANNEL = r"\b(ch|chan\w*|freq\w*|mhz)\b"
GATEWAY = r"\b(gateways?|gw|gw(addr|id|eui)|base ?station)\b"
IDENTITY = GATEWAY + (
    r"|\b(nodes?|links?|devices?|dev ?(eui|addr|id)|motes?|tags?|beacons?|anchors?|sensor|mac|bssid"
    r"|addr(ess)?|sender|receiver|transmitter|src|dst|location|spot|point)\b|^(from|to)$"
)
POINT = (
    r"\b(coord\w*|names?|labels?|pos|position|places?|sites?|stations?|waypoints?|marks?|grid)\b"
)
PACKET = r"\b(packets?|pkt|frames?|msg|message|payload|data|text|status|crc|date|uuid|hex)\b"
# These follow from the place or from the signal, so groups by them differ for no fault.
MEASUREMENT = (
    r"\b(time\w*|sat\w*|[hvp]dop|precision|accuracy|alt|altitude|elevation|speed|course|heading"
    r"|batt\w*|volt\w*|temp\w*|humidity|pressure|noise|lqi|quality|per|pdr|prr|sf|spreading"
    r"|dr|data ?rate|airtime|north|east|seq\w*|std)\b"
)
ENDS = {
    "--from": {"from", "tx", "src", "source", "sender", "transmitter", "walker", "von"},
    "--to": {"to", "rx", "dst", "dest", "destination", "receiver", "nach"},
}
_NO_POSITION = {"id", "mac", "address", "db", "dbm", "power", "pwr", "rssi", "snr", "time", "count"}
MILLIWATTS = {"mw": 1.0, "milliwatt": 1.0, "milliwatts": 1.0, "w": 1e3, "watt": 1e3, "watts": 1e3}
# What a distance's title may add that is no unit.
_PREPOSITIONS = {"to", "from", "between", "of", "at", "by", "along", "zum", "zur", "vom"}
_NO_UNIT = re.compile(
    r"gps|gw|tx|rx|ap|bs|los|[dxyz]|id|to|node|base|link|value|est\w*|avg|mean|true|real|actual|approx\w*|calc\w*"
    r"|comput\w*|measured|manual|laser|tape|horizontal|slant|ground|haversine|gateway|total"
)
_OTHER_UNITS = {
    "distance": {"steps", "paces", "nmi", "nm", "inch", "inches", "furlongs", "chains", "tiles"},
    "rssi": {*MILLIWATTS, "uw", "nw", "dbw", "dbmv", "dbuv", "dbμv", "dbfs", "percent", "asu"},
}
_LENGTH = re.compile(r"(?<![\d.,])(\d[\d.,]*(?: \d{3})*) ?([^\W\d_]+)")


@functools.lru_cache(4096)
def words(title: str) -> tuple[str, ...]:
    plain = unicodedata.normalize("NFKD", title[:200].replace("%", " percent "))
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    plain = re.sub(r"dB([muμ]V|FS|m|W)?|[mun]W", lambda unit: f" {unit[0].lower()} ", plain)
    return tuple(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower()))


@functools.lru_cache(4096)
def holds(title: str, role: str) -> bool:
    """Whether a title is a usual name for a role.

    Args:
        title: A column's.
        role: `distance`, `rssi`, `loss`, `lat`, `lon`, `snr` or `tx`.
    """
    name = " ".join(words(title))
    if role == "distance" and (name in cells.METRES or stated_length(title)):
        return name in cells.METRES  # "20 m distance" is a caption, and no column of distances
    decoy = role in _DECOYS and re.search(_DECOYS[role], name)
    return bool(re.search(_USUAL[role], name)) and not decoy


def roles(title: str) -> set[str]:
    """The kinds of place or signal that a title names."""
    return {role for role in _PLACES_AND_SIGNALS if holds(title, role)}


def is_coordinate(title: str) -> bool:
    """Whether a title names one axis of a position."""
    axis = r"^((pos\w*|coord\w*|grid|[rt]x) )?([xyz]|easting|northing)( \w\w?| pos\w*| coord\w*)?$"
    return holds(title, "lat") or holds(title, "lon") or says(title, axis)


def names_end(title: str, flag: str) -> bool:
    """Whether a title may name the position of one end of a link."""
    return not ENDS[flag].isdisjoint(words(title)) and _NO_POSITION.isdisjoint(words(title))


def says(title: str, pattern: str) -> bool:
    """Whether a title's words, in lower case and set apart by spaces, match a pattern."""
    return bool(re.search(pattern, " ".join(words(title))))


def owner(title: str) -> set[str]:
    """The words that say whose RSSI or SNR it is, such as `gw`."""
    return set(words(title)) - {"rssi", "rss", "snr", "lsnr", "db", "dbm"}


def unit(title: str) -> str | None:
    """The unit, known or not, that a title gives its distances.

    Args:
        title: Such as `dist_km`, `Range (furlongs)` or `distance_hm`.
    """
    if "nautical" in words(title):
        return "nautical miles"
    if found := stated_length(title) or length_unit(title) or other_unit(title, "distance"):
        return found
    found, parts = cells.title_unit(title), words(title)
    if not found and len(parts) == 2 and len(parts[1]) == 2 and holds(parts[0], "distance"):
        found = parts[1]
    if found in cells.METRES:
        return found
    return (
        found
        if found and re.fullmatch(r"[^\W\d]+", found) and not _NO_UNIT.fullmatch(found)
        else None
    )


def unexplained(title: str) -> list[str]:
    """The words after a distance's name that may be a unit, as in `distance_leagues`."""
    parts = words(title)
    start = next((k for k, word in enumerate(parts) if holds(word, "distance")), len(parts))
    own = itertools.takewhile(lambda word: word not in _PREPOSITIONS, parts[start + 1 :])
    return [word for word in own if word.isalpha() and not _NO_UNIT.fullmatch(word)]


def length_unit(title: str) -> str | None:
    """The known unit of length in a title. One in brackets goes before any other word."""
    found = cells.title_unit(title), *reversed(words(title))
    return next((word for word in found if word in cells.METRES), None)


def other_unit(title: str, role: str) -> str | None:
    """A unit in the title that cannot be converted."""
    return next((word for word in words(title) if word in _OTHER_UNITS.get(role, ())), None)


def stated_length(title: str) -> str | None:
    """The one length in a title such as `RSSI at 20 m`."""
    plain = " ".join(title[:200].split())
    found = [each[0] for each in _LENGTH.finditer(plain) if each[2].lower() in cells.METRES]
    return found[0] if len(found) == 1 else None
