"""The levels of what an agent or a learner was told. Each states its own, as `knows`."""

from typing import Any, Literal, TypeAlias

from asyougo_gym.errors import InputError, unknown

Level: TypeAlias = Literal["nothing", "features", "rules", "model", "solver"]
LEVELS: dict[Level, str] = {
    "nothing": "only the spaces, observations, rewards and masks",
    "features": "features, shaping or action rules made for this problem",
    "rules": "the moves and the form of the cost",
    "model": "the channel's formulas",
    "solver": "the optimum's values",
}
"""From the least told to the most, each with what it was given."""


def checked_level(given: Any) -> Level | None:
    """A value of `knows`, where None states nothing. Any other that is no level is refused."""
    if given is None:
        return None
    for level in LEVELS:
        if isinstance(given, str) and given == level:
            return level
    raise InputError(unknown("level for knows", given, LEVELS))
