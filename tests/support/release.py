"""What a release must keep doing, observed through its public interface.

The tests in `tests/release` compare these observations with those that commit 22b22c8 gave. To record them again,
install that commit, and run this file with its Python. Never record from a later commit to make a test pass.
"""

import functools
import inspect
import json
import lzma
import os
import random
import shutil
import zlib
from importlib.metadata import entry_points
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import vnfgym

FOLDER = Path(__file__).parents[1] / "release"
RECORDED, STORED = FOLDER / "recorded", FOLDER / "stored"

BUILDING_IDS = ("Hop-v0", "Place-v0", "Route-v0")
SMALL = ("cost/polska-small", "consolidation/polska-small", "bandwidth/polska-r2-small", "online/polska-small")
FULL = ("cost/nobel-us-0", "consolidation/nobel-us-ml", "bandwidth/polska-n4", "online/polska-0-heavy")
SAMPLERS = ("cost-train", "consolidation-train", "bandwidth-train", "online-train")
TINY_COUNT = 30
CONSTRUCTIONS = ("first-fit", "greedy", "amortised", "congestion")
MOST_STEPS, SEARCH_STEPS = 150, 12


@functools.cache
def recorded(name):
    return json.loads(lzma.decompress((RECORDED / f"{name}.json.xz").read_bytes()))


@functools.cache
def tiny_instances():
    """Stored as files, so that the generator of the other tests is free to change."""
    return {f"tiny-{seed}": vnfgym.load(RECORDED / "tiny" / f"{seed}.json") for seed in range(TINY_COUNT)}


def source_of(name):
    if name == "stream":
        return vnfgym.catalogue.online_stream("polska")
    return tiny_instances().get(name, name)


def episode_cases():
    """Each case is an id, the name of a source of instances, and options."""
    sources = (*SMALL, *FULL, *SAMPLERS, *tiny_instances())
    for env_id, source, thorough in product(BUILDING_IDS, sources, (False, True)):
        yield env_id, source, {"thorough": thorough}
    for source in sources:
        is_online = tiny_instances()[source].online if source.startswith("tiny") else source.startswith("online")
        if not is_online:
            yield "Search-v0", source, {"steps": SEARCH_STEPS}
    for env_id in BUILDING_IDS:
        for reward, source in product(("sparse", "amortised", "acceptance"), (SMALL[0], SMALL[3])):
            yield env_id, source, {"reward": reward}
        for order in ("smallest", "listed", "random"):
            yield env_id, SMALL[0], {"order": order}
        yield env_id, "stream", {"horizon": 10}
    yield "Hop-v0", SMALL[0], {"lookahead": False}
    yield "Place-v0", SMALL[2], {"lookahead": False}
    yield "Route-v0", SMALL[0], {"candidates": 12}
    yield "Search-v0", SMALL[0], {"steps": SEARCH_STEPS, "reward": "sparse"}


def case_name(env_id, source, options):
    return " ".join([env_id, source, *(f"{key}={value}" for key, value in options.items())])


def observe_episode(env_id, source, options):
    """One seeded episode of random allowed actions, or its first steps if it is long.

    Masks are kept as checksums. An observation's feature is kept as one weighted sum over all steps and rows. The
    weights differ from place to place, so a value that changes or moves shows in the sum.
    """
    env = gym.make(f"vnfgym/{env_id}", instances=source_of(source), **options).unwrapped
    observation, info = env.reset(seed=1)
    choices = random.Random(0)
    observations, rewards, ends = [observation], [], [False, False]
    while len(rewards) < MOST_STEPS and not any(ends):
        allowed = np.flatnonzero(observation["action_mask"])
        # The last action often rejects the demand. Taking it as often as the others would leave the network empty.
        if len(allowed) > 1 and choices.random() < 0.9 and allowed[-1] == env.action_space.n - 1:
            allowed = allowed[:-1]
        observation, reward, *ends, info = env.step(allowed[int(choices.random() * len(allowed))])
        observations.append(observation)
        rewards.append(float(reward))
    return {
        "masks": [zlib.crc32(np.flatnonzero(each["action_mask"]).astype("<i8").tobytes()) for each in observations],
        "rewards": rewards,
        "ends": [bool(flag) for flag in ends],
        "scale": float(info["scale"]),
        "layout": {key: [str(array.dtype), *array.shape] for key, array in observation.items()},
        "features": _feature_sums(observations, env.columns),
    }


def _feature_sums(observations, columns):
    sums = {}
    for key in observations[0]:
        values = np.stack([observation[key] for observation in observations]).astype(float)
        names = [f"{key}.{column}" for column in columns[key]] if key in columns else [key]
        rows = values.reshape(values.size // len(names), len(names))
        weights = np.cos(np.arange(len(rows)))
        weights += np.copysign(0.5, weights)  # so that no place has a weight near 0
        sums.update(zip(names, (weights @ rows).round(7).tolist(), strict=True))
    return sums


def solution_cases():
    # The links of most catalogue instances are too tight for a construction, and "no solution" pins little.
    roomy = ("cost/abilene-0", "consolidation/atlanta-lh", "consolidation/validation-1", "bandwidth/validation-0")
    sources = (*SMALL, *FULL, *roomy, *tiny_instances())
    return list(product(CONSTRUCTIONS, sources))


def observe_solution(method, source, **options):
    solution = vnfgym.solve(source_of(source), method, **options)
    routes = solution.routes and {
        demand: route and [list(route.path), list(route.stages)] for demand, route in solution.routes.items()
    }
    return {"status": solution.status, "objective": solution.objective, "routes": routes}


def observe_interface():
    """Every public name. A function, a class, a method or an id has its parameters, and a command has its flags."""
    from vnfgym.agents.settings import Settings
    from vnfgym.catalogue.suites import suite_names
    from vnfgym.cli import app
    from vnfgym.evaluation.studies import STUDIES
    from vnfgym.evaluation.sweeps import SWEEPS

    callables = {"settings of train": Settings}
    names = {f"study {name}" for name in (*STUDIES, *SWEEPS)}
    for module in (vnfgym, vnfgym.agents, vnfgym.catalogue, vnfgym.envs, vnfgym.evaluation, vnfgym.plots):
        callables.update({f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__})
    for name, public in list(callables.items()):
        if inspect.isclass(public) and not issubclass(public, BaseException):
            members = {key: getattr(public, key) for key in dir(public) if not key.startswith("_")}
            names.update(f"{name}.{key}" for key in (*members, *inspect.get_annotations(public)))
            callables.update({f"{name}.{key}": each for key, each in members.items() if inspect.isfunction(each)})
    callables.update({f"method {entry.name}": entry.load() for entry in entry_points(group="vnfgym.methods")})
    for env_id in (*BUILDING_IDS, "Search-v0"):
        spec = gym.spec(f"vnfgym/{env_id}")
        callables[spec.id] = gym.envs.registration.load_env_creator(spec.entry_point)
        callables[f"a batch of {spec.id}"] = gym.envs.registration.load_env_creator(spec.vector_entry_point)
    for name, command in typer.main.get_command(app).commands.items():
        names.update(f"vnfgym {name} {flag}" for each in command.params for flag in each.opts + each.secondary_opts)
    # The two views are handed to a user's functions, and never made by a user. An exception takes any arguments.
    unmade = (vnfgym.envs.StateView, vnfgym.envs.SearchView, BaseException)
    made = {name: each for name, each in callables.items() if not (inspect.isclass(each) and issubclass(each, unmade))}
    return {
        "names": sorted(names | set(callables)),
        "parameters": {name: _parameters(each) for name, each in made.items()},
        "suites": {name: vnfgym.suite(name) for name in suite_names()},
    }


def _parameters(function):
    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        is_plain = value is None or isinstance(value, str | int | float | tuple)
        return repr(value) if is_plain else "optional"

    parameters = inspect.signature(function).parameters.values()
    return {each.name: {"kind": each.kind.name, "default": default(each.default)} for each in parameters}


# Every environment, trainer and encoder is in one of them.
TRAININGS = {
    "route": {"env": "Route-v0", "trainer": "ppo", "encoder": "messages"},
    "hop": {"env": "Hop-v0", "trainer": "ppo", "encoder": "mlp"},
    "place": {"env": "Place-v0", "trainer": "imitation", "encoder": "attention", "teacher": "greedy", "lessons": 2},
    "search": {"env": "Search-v0", "trainer": "rollouts", "copies": 2, "env_options": {"steps": 4}},
    "prices": {"env": "prices", "trainer": "rollouts", "copies": 2},
}
BRIEF = {
    "instances": "cost/pdh-small",
    "steps": 32,
    "envs": 2,
    "rollout": 16,
    "batch_size": 16,
    "hidden": 4,
    "layers": 1,
}
PLAYED = ("cost/pdh-small", "cost/polska-small")
EVALUATED = ("cost/pdh-small", "online/polska-small")


def observe_policy(name, instance):
    """One greedy episode of a stored run."""
    return observe_solution(STORED / "runs" / name, instance, decoding="greedy", samples=0)


def observe_results(folder):
    """The stored rows, without the columns that depend on today's records."""
    results = vnfgym.evaluation.load_results(folder)
    return json.loads(
        results.drop(columns=["bound", "gap", "best", "gap_to_best", "records"]).to_json(orient="records")
    )


def _store_files():
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir(parents=True)
    os.chdir(STORED)  # so that the files name no folder of this machine
    for name, instance in zip(("offline", "online"), map(vnfgym.load, EVALUATED), strict=True):
        vnfgym.save(instance, f"{name}.json")
        vnfgym.save(vnfgym.solve(instance, "compact", threads=1), f"{name}.solution.json")
    for name, settings in TRAININGS.items():
        vnfgym.agents.train(f"runs/{name}", **BRIEF, **settings, progress=False)
        for number, log in enumerate(sorted(Path("runs", name).rglob("events.out.*"))):
            log.rename(log.with_name(f"events.out.tfevents.{number}"))  # its name held that of the machine
        if name != "route":
            Path("runs", name, "curve.png").unlink()
    vnfgym.evaluate(
        EVALUATED, ["greedy", "compact", "split-path", "runs/route"], output="results", workers=0, threads=1
    )


def _record():
    from instances import tiny

    for seed in range(TINY_COUNT):
        vnfgym.save(tiny(seed), RECORDED / "tiny" / f"{seed}.json")
    _store_files()
    recordings = {
        "episodes": {case_name(*case): observe_episode(*case) for case in episode_cases()},
        "solutions": {" ".join(case): observe_solution(*case) for case in solution_cases()},
        "interface": observe_interface(),
        "stored": {
            "policies": {" ".join(case): observe_policy(*case) for case in product(TRAININGS, PLAYED)},
            "results": observe_results(STORED / "results"),
        },
    }
    for name, recording in recordings.items():
        (RECORDED / f"{name}.json.xz").write_bytes(lzma.compress(json.dumps(recording).encode()))


if __name__ == "__main__":
    _record()
