"""A few episodes and solutions that between them pass through most kernels, in a form that `==` compares exactly."""

import vnfgym
from instances import tiny, tiny_of_kind
from playing import ENVS, PRICE, SITE, make, play


def transcript(env):
    episode = play(env)
    observations = [{name: array.tobytes() for name, array in seen.items()} for seen in episode.observations]
    return observations, episode.rewards


def transcripts():
    plain = vnfgym.load("cost/pdh-small")
    offline, tours = tiny_of_kind("cost", 0), tiny_of_kind("tours", 2)
    # tiny(4) has a node with no cpu left, so a feature divides by zero.
    found = {env_id: [transcript(make(env_id, each)) for each in (tiny(4), tours, plain)] for env_id in ENVS}
    found["search"] = transcript(make("vnfgym/Search-v0", offline, steps=3, rounds=1))
    found[SITE] = transcript(make(SITE, offline, rounds=2))
    found[PRICE] = [transcript(make(PRICE, each)) for each in (offline, tours)]
    found["greedy"] = [vnfgym.solve(each, "greedy").routes for each in (offline, tours, plain)]
    return found
