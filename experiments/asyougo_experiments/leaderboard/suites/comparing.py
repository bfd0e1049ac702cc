"""Whether two leaderboards measured the same thing, and if not, how they differ."""

from typing import Any

import numpy as np

from asyougo_experiments.contents import SAME_LINKS_DB
from asyougo_experiments.leaderboard.suites.suite import GroundRecord, Suite
from asyougo_gym.errors import brief

_SIZES = {
    "version": "suite version",
    "size": "suite size",
    "paths": "paths",
    "blocks": "blocks",
    "terrains": "terrains",
    "steps": "steps",
    "early": "early",
    "tolerance": "tolerance",
    "seed": "seed",
}


def mismatch(ours: Suite, theirs: Suite) -> str:
    """How `theirs` differs, or nothing. Names, titles, notes and agents do not count."""
    difference = _first_difference("", _measured(ours), _measured(theirs))
    if difference and ours.name != theirs.name:
        return f"suite {theirs.name} against {ours.name}"
    if difference:
        return difference
    if not _same_ground(ours.rules.ground, theirs.rules.ground):
        return "another ground (channel model)"
    return ", ".join(
        f"{title} {getattr(theirs, key)} against {getattr(ours, key)}"
        for key, title in _SIZES.items()
        if getattr(ours, key) != getattr(theirs, key)
    )


def _measured(suite: Suite) -> dict[str, Any]:
    tracks = {}
    for name, track in suite.rules.tracks.items():
        tracks[name] = track.model_dump(mode="json", exclude={"title", "note"})
        for case in tracks[name]["cases"].values():
            if "land" in case:  # an elevation file is known by its content, wherever it lies
                del case["world"]["land"]
            if case["belief"]:  # agents never read the land
                case["belief"].pop("land", None)
        if track.train and track.train.land:
            del tracks[name]["train"]["world"]["land"]
    return {"tracks": tracks, "evaluate_seeds": suite.rules.evaluate_seeds}


def _first_difference(key: str, ours: Any, theirs: Any) -> str:
    """The first key at which two nested tables differ, with both its values."""
    if ours == theirs:
        return ""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for name in ours | theirs:
            inner = f"{key}.{name}" if key else name
            if difference := _first_difference(inner, ours.get(name), theirs.get(name)):
                return difference
        return ""
    if ours is None:
        return f"{key}, which the other lacks"
    if theirs is None:
        return f"no {key}"
    return f"{key} {brief(theirs)} against {brief(ours)}"


def _same_ground(ours: GroundRecord | None, theirs: GroundRecord | None) -> bool:
    if ours is None or theirs is None:
        return ours is theirs
    same_call = (ours.name, ours.arguments) == (theirs.name, theirs.arguments)
    return same_call and same_links(ours, theirs)


def same_links(ours: GroundRecord, theirs: GroundRecord) -> bool:
    """Whether two channel models gave the same links on the fixed episodes, or both gave none."""
    if ours.links_db is None or theirs.links_db is None:
        return ours.links_db is theirs.links_db
    same_count = len(ours.links_db) == len(theirs.links_db)
    return same_count and np.allclose(ours.links_db, theirs.links_db, rtol=0, atol=SAME_LINKS_DB)
