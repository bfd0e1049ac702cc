"""`AsYouGo-v0` and `AsYouGoMap-v0` as pure JAX functions, in gymnax 1's protocol.

This needs the `jax` extra. The two forms are in `stepping/functional.py` and `maps/functional.py`.
"""

from typing import Any

from asyougo_gym.errors import InputError, whole_number
from asyougo_gym.extras import require
from asyougo_gym.problems import AS_YOU_GO, EPISODE_STEPS
from asyougo_gym.problems.task import MAP
from asyougo_gym.scenario import ScenarioLike
from asyougo_gym.stepping.arguments import with_keywords
from asyougo_gym.tasks import scenario_for, task_for

require("jax")

from asyougo_gym.maps.functional import MapEnv, MapParams, MapState, make_map  # noqa: E402
from asyougo_gym.stepping.functional import Env, Params, State, make_trail  # noqa: E402

__all__ = ["Env", "MapEnv", "MapParams", "MapState", "Params", "State", "make"]

_FORMS: dict[str, Any] = {AS_YOU_GO: make_trail, MAP: make_map}
_MOST_PROBE_PACKETS = 1_000_000  # JAX draws the count of lost packets in float32
_MOST_EPISODE_STEPS = 2**31 - 1  # `State.time` is an int32


def make(
    scenario: ScenarioLike = "forest",
    *,
    max_episode_steps: int = EPISODE_STEPS,
    full_info: bool = True,
    one_done: bool = False,
    env: str = AS_YOU_GO,
    **fields: Any,
) -> tuple[Any, Any]:
    """The environment and its parameters: an `Env` and `Params`, or a `MapEnv` and `MapParams`.

    Args:
        scenario: A `Scenario`, a built-in name, a TOML file or a dict of fields.
        max_episode_steps: The steps after which an episode is truncated.
        full_info: False leaves the links to older nodes out, which is faster.
        one_done: Whether `step` gives five values, as Rejax and PureJaxRL expect.
        env: `AsYouGo-v0` or `AsYouGoMap-v0`. A map has no links to older nodes, so `full_info`
            changes nothing there.
        **fields: Scenario fields to override.
    """
    # What the numpy environments take, and this one does not.
    unsupported = []
    env_id = fields.pop("problem", env)
    if env_id not in _FORMS:
        unsupported.append(env_id)
    for keyword in ("ground", "render_mode"):
        if fields.pop(keyword, None):
            unsupported.append(keyword)
    site = scenario_for(with_keywords(scenario, fields), env_id)
    if site.hills:
        unsupported.append("hills")
    if site.probe_packets is not None and site.probe_packets > _MOST_PROBE_PACKETS:
        unsupported.append("probe_packets over a million")
    if unsupported:
        raise InputError(
            f"The JAX form is {AS_YOU_GO} with the built-in channel model on flat land, or "
            f"{MAP}. It does not cover {unsupported[0]}. Use gym.make_vec."
        )
    task = task_for(site, env_id)  # which refuses the fields that this id does not cover
    steps = whole_number("max_episode_steps", max_episode_steps, 1, _MOST_EPISODE_STEPS)
    functions, params = _FORMS[env_id](task, steps, bool(full_info), bool(one_done))
    return functions, params
