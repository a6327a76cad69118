"""Measure the environments' steps per second under random allowed actions, as a ratio to those of CartPole-v1.

    python benchmarks/env_speed.py [Hop-v0] [Place-v0] [Route-v0]

The ratio depends less on the machine than the speed does. Only `step` and `reset` are timed. The environments that are
compared take turns, so that a change in the machine's load affects all alike, and each figure is the median of its
turns.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

import vnfgym  # noqa: F401  (registers the environments)

INSTANCE = "cost/nobel-eu-0"
WALK_INSTANCE = "chains/waxman100-0"  # Any of its 100 nodes can host, and routes are walks.
NUM_ENVS = 256  # in a vector environment
SINGLE_TURNS = 5
VECTOR_TURNS = 3
SECONDS_PER_TURN = 0.4  # at least, for a single environment

Timer = Callable[[], float]  # plays one turn, and returns its steps per second


def single_env_timer(env: gym.Env[Any, Any]) -> Timer:
    """Return a timer whose turn is whole episodes of one environment."""
    rng = np.random.default_rng(0)
    env.reset(seed=0)

    def play_turn() -> float:
        steps = 0
        seconds = 0.0
        while seconds < SECONDS_PER_TURN:
            started = time.perf_counter()
            observation, _ = env.reset()
            seconds += time.perf_counter() - started
            done = False
            while not done:
                # CartPole has no mask, and two actions.
                allowed = observation["action_mask"].nonzero()[0] if isinstance(observation, dict) else (0, 1)
                action = int(allowed[int(rng.random() * len(allowed))])
                started = time.perf_counter()
                observation, _, terminated, truncated, _ = env.step(action)
                seconds += time.perf_counter() - started
                steps += 1
                done = terminated or truncated
        return steps / seconds

    return play_turn


def random_allowed_actions(mask: NDArray[Any], rng: np.random.Generator) -> NDArray[np.intp]:
    """Return a uniformly random allowed action for each row of an (environments, actions) mask."""
    scores = mask * (1 + rng.random(mask.shape, np.float32))
    return np.asarray(scores.argmax(axis=1))


def vector_env_timer(env_id: str, threads: int, copy: bool = True) -> Timer:
    """Return a timer whose turn lasts until every environment has ended an episode.

    A turn so has its fair share of resets, and of the steps late in an episode.
    """
    envs = gym.make_vec(env_id, NUM_ENVS, instances=INSTANCE, threads=threads, copy=copy)
    rng = np.random.default_rng(0)
    observation = envs.reset(seed=0)[0]

    def play_turn() -> float:
        nonlocal observation
        steps = 0
        seconds = 0.0
        has_ended = np.zeros(NUM_ENVS, bool)
        while not has_ended.all():
            actions = random_allowed_actions(observation["action_mask"], rng)
            started = time.perf_counter()
            observation, _, terminated, _, infos = envs.step(actions)
            seconds += time.perf_counter() - started
            # Only the environments that took an action report "masked". The others were reset, which is no step.
            steps += int(infos["_masked"].sum())
            has_ended |= terminated
        return steps / seconds

    return play_turn


def median_speeds(timers: list[Timer], turns: int) -> list[float]:
    """Let the timers take turns, and return the median steps per second of each."""
    speeds = [[timer() for timer in timers] for _ in range(turns)]
    return list(np.median(speeds, axis=0))


def main() -> None:
    cart_pole = single_env_timer(gym.make("CartPole-v1"))
    for name in sys.argv[1:] or ("Hop-v0", "Place-v0", "Route-v0"):
        env_id = f"vnfgym/{name}"
        single_env = single_env_timer(gym.make(env_id, instances=INSTANCE))
        on_walks = single_env_timer(gym.make(env_id, instances=WALK_INSTANCE))
        unit, single, single_on_walks = median_speeds([cart_pole, single_env, on_walks], SINGLE_TURNS)
        vector_envs = [
            vector_env_timer(env_id, threads=1),
            vector_env_timer(env_id, threads=2),
            vector_env_timer(env_id, threads=2, copy=False),
        ]
        vector_unit, one_thread, two_threads, without_copies = median_speeds([cart_pole, *vector_envs], VECTOR_TURNS)
        print(
            f"{env_id}: one environment {single / unit:.2f}, and {single_on_walks / unit:.3f} on {WALK_INSTANCE}; "
            f"{NUM_ENVS} on two threads {two_threads / vector_unit:.2f}, "
            f"{two_threads / one_thread:.2f} times one thread, and {without_copies / vector_unit:.2f} without copies "
            f"(a unit is {unit:,.0f} steps a second)"
        )


if __name__ == "__main__":
    main()
