"""What a column's title says that it holds."""

import re
import unicodedata

from asyougo_experiments.field.survey import cells

_USUAL = {
    "distance": r"\b(dist(an[a-z]*)?|range|separation|entfernung|abstand|afstand)\b|^d( \w+)?$",
    "rssi": r"\b(rssi?|rsrp|prx|signal\w*|segnale|senal|sinal|strength|(empfangs)?pegel)\b"
    r"|\b(rx|received?) ?(power|pwr|level)\b|^(level )?dbm$|^(p ?rx?|rx)( dbm)?$",
    "loss": r"\b(path ?loss|pl|loss|attenuation|dampfung)\b",
    "lat": r"\b(lat|latitud[a-z]*|breite|breitengrad)\b",
    "lon": r"\b(lon|lng|long|longitud[a-z]*|langengrad)\b",
}
_DECOYS = {
    "rssi": r"^(?!.*\brssi\b).*\b(noise|snr|tx|quality)\b",
    "loss": r"\b(packets?|pkt|frames?|rate|ratio|cable|return|percent)\b",
}
_OTHER_UNITS = {
    "distance": {"steps", "paces", "nmi", "nm", "inch", "inches"},
    "rssi": {"mw", "w", "uw", "nw", "dbw", "dbuv", "dbμv", "percent", "asu"},
}
_LENGTH = re.compile(r"(?<![\d.,])(\d[\d.,]*(?: \d{3})*) ?([^\W\d_]+)")


def words(title: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", title[:200].replace("%", " percent "))
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    plain = re.sub(r"dB(m|W|uV|μV)?|[mun]W", lambda unit: f" {unit[0].lower()} ", plain)
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())


def holds(title: str, role: str) -> bool:
    """Whether this is a usual name for the distance, rssi, loss, lat or lon."""
    name = " ".join(words(title))
    if role == "distance" and (name in cells.METRES or stated_length(title)):
        return name in cells.METRES  # "20 m distance" is a caption, and no column of distances
    decoy = role in _DECOYS and re.search(_DECOYS[role], name)
    return bool(re.search(_USUAL[role], name)) and not decoy


def roles(title: str) -> set[str]:
    return {role for role in _USUAL if holds(title, role)}


def length_unit(title: str) -> str | None:
    return next((word for word in reversed(words(title)) if word in cells.METRES), None)


def other_unit(title: str, role: str) -> str | None:
    """A unit in the title that cannot be converted."""
    return next((word for word in words(title) if word in _OTHER_UNITS.get(role, ())), None)


def stated_length(title: str) -> str | None:
    """The one length in a title such as `RSSI at 20 m`."""
    plain = " ".join(title[:200].split())
    found = [each[0] for each in _LENGTH.finditer(plain) if each[2].lower() in cells.METRES]
    return found[0] if len(found) == 1 else None
