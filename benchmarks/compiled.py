"""The JAX form against gymnax's CartPole, and its example against `train ppo`.

Usage: compiled.py [stepping] [training] [maps]. The first needs gymnax, which pins an older
Gymnasium, and the second the sb3 extra. The third is against the map's numpy form.
"""

import runpy
import sys
import time
from pathlib import Path

import jax
from timing import ratio, vector_stepper

from asyougo_gym import functional

PATHS, STEPS = 1024, 1000


def stepper(env, params, keep):
    """Random actions with resets. `keep` has the keys of `info` that must really be computed."""
    first, second, third = jax.random.split(jax.random.key(0), 3)
    keys = jax.random.split(first, (STEPS, PATHS))
    actions = jax.random.randint(second, (STEPS, PATHS), 0, env.num_actions)
    state = jax.vmap(env.reset, (0, None))(jax.random.split(third, PATHS), params)[1]

    def step(carry, given):
        seen, state, reward, *_, info = jax.vmap(env.step, (0, 0, 0, None))(
            given[0], carry[0], given[1], params
        )
        outputs = [seen, reward, *(info[key] for key in keep)]
        return (
            state,
            [a + b for a, b in zip(carry[1], outputs, strict=True)] if carry[1] else outputs,
        ), None

    start = step((state, None), (keys[0], actions[0]))[0]
    run = jax.jit(lambda *given: jax.lax.scan(step, start, given)[0])
    jax.block_until_ready(run(keys, actions))
    return lambda: jax.block_until_ready(run(keys, actions)) and PATHS * STEPS


def stepping():
    import gymnax

    peer = stepper(*gymnax.make("CartPole-v1"), ())
    every = (
        "action_mask",
        "position",
        "measured",
        "link_outages",
        "hop",
        "power_mw",
        "outage",
        "forced",
    )
    for title, full in ("without the older links", False), ("with the full info", True):
        ours = stepper(*functional.make(full_info=full, max_episode_steps=200), every * full)
        print(f"{title}: {ratio(ours, peer, 9, time.perf_counter):.1f} x gymnax's CartPole-v1")


def training():
    from asyougo_experiments.training import train

    example = runpy.run_path(str(Path(__file__).parents[1] / "examples/train_with_jax.py"))
    ours, start = example["main"](5) / 5, time.perf_counter()
    train("ppo")
    peer = time.perf_counter() - start
    print(f"A seed takes {ours:.1f} s, and the shorter train ppo {peer:.0f} s: {peer / ours:.0f} x")


def maps():
    every = "action_mask", "position", "hop", "hop_m", "power_mw", "outage", "forced"
    for name in "map-line", "map-grid":
        ours = stepper(*functional.make(name, env="AsYouGoMap-v0"), every)
        peer = vector_stepper("AsYouGoMap-v0", PATHS, scenario=name)
        print(
            f"{name}, with resets: {ratio(ours, peer, 5, time.perf_counter):.1f} x the numpy form"
        )


if __name__ == "__main__":
    sections = {"stepping": stepping, "training": training, "maps": maps}
    for name in sys.argv[1:] or sections:
        sections[name]()
