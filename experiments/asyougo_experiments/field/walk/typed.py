"""Parses what a walker types, such as `-71` or `place 5`, into journal entries."""

import re
from typing import Any

from asyougo_gym.errors import InputError, brief, unknown

HELP = """\
At each location, type the signal from the last node, sent at full power:
  -71            dBm; or several to average: -71 -73,5
  -112 snr -4    with the SNR, unless the RSSI is corrected by it already
  18/20          packets heard, of packets sent; best with readings: -95 -93 2/9
  x              nothing heard
  -71; -88; x    then older nodes, nearest first, if you like
The advice counts as followed, unless you say:
  place          a relay went here; with its power if you chose it: place 5
  skip           no relay went here
Also: undo, back 2 (undo two locations), status, end (the source is here), quit."""
HELP_BACK = "A relay that went one step back: place back; or with its power: place back 5"

_WORDS: dict[str, dict[str, Any]] = {
    "skip": {"placed": False},
    "undo": {"undo": True},
    "end": {"end": True},
    "status": {"status": True},
}
_ALSO = {"walk": "skip", "cannot": "skip", "u": "undo", "source": "end"}
_UNHEARD = "x", "none", "nothing", "null", "lost"
_NUMBER = r"[-+]?\d{1,9}(?:\.\d*)?"


def tidy(text: str) -> str:
    """Lower case, with one kind of minus sign, a point for a decimal comma, and no units."""
    text = re.sub(r"[−–—]\s*|-\s+(?=\d)", "-", text.lower().strip())
    text = re.sub(r"(?<![\d.,])(\d+),(\d{1,2})(?![\d.]|,\d)", r"\1.\2", text)
    return " ".join(re.sub(r"(?<![a-z])dbm?\b|,", " ", text).split())


def understand(text: str) -> dict[str, Any]:
    """The entry that a tidied line stands for."""
    if (word := _ALSO.get(text, text)) in _WORDS:
        return _WORDS[word]
    if place := re.fullmatch(rf"placed?( back)?(?: at)? ?({_NUMBER})?", text):
        power = {"power_dbm": float(place[2])} if place[2] else {}
        return {"placed": True} | power | ({"back": True} if place[1] else {})
    if text.isalpha() and text not in _UNHEARD:
        raise InputError(unknown("word", text, [*_WORDS, "place", "back", "help", "quit"]))
    last, *older = (_signal(part.strip()) for part in text.split(";"))
    return last | ({"older": older} if older else {})


def with_minus_signs(entry: dict[str, Any]) -> dict[str, Any]:
    """The reading with every RSSI negative."""
    mended = dict(entry)
    if entry.get("rssi_dbm"):
        mended["rssi_dbm"] = [-abs(dbm) for dbm in entry["rssi_dbm"]]
    if "older" in entry:
        mended["older"] = [with_minus_signs(each) for each in entry["older"]]
    return mended


def _signal(text: str) -> dict[str, Any]:
    if not text or text in _UNHEARD:
        return {"rssi_dbm": None} if text else {}
    numbers, counts = rf"{_NUMBER}(?: {_NUMBER})*", r"(\d{1,9}) ?(?:/|of) ?(\d{1,9})"
    if found := re.fullmatch(
        rf"(?:({numbers})(?: ?snr[ :=]*({numbers}))?(?: |$))?(?:{counts})?", text
    ):
        parts = zip(("rssi_dbm", "snr_db"), found.groups(), strict=False)
        counted = {"heard": int(found[3]), "sent": int(found[4])} if found[3] else {}
        return {key: list(map(float, part.split())) for key, part in parts if part} | counted
    raise InputError(f"Cannot read {brief(text)}. Type a signal such as -71, or help.")
