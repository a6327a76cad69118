"""From the network's levels to posted prices. Offline each price has a base, which follows the rehearsals."""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.objective import ACTIVATION, INSTALL
from vnfgym.engine.routing.pricing import CROWDED, PATIENCE
from vnfgym.envs.prices.construction import PricedConstruction

# Tuned by hand, on instances of the validation networks.
_FIRST_SHARE, _SHARED = 0.05, 0.6  # of a node's cost, what a demand pays to open it: at first, then over its visits
_INERTIA = 0.6  # how much of that share's logarithm outlasts a rehearsal
_DOUBT, _LOCALITY = 0.5, 0.3  # instances; and the power by which a pool's doubt grows as its part of the flow shrinks
_PACE, _SLOT_PACE = 0.3, 0.5  # in a typical demand's cost for its rate; and in the mean cost of an instance
_CROWDING, _STEEPNESS = 0.02, 20.0
_ONLINE_TOLL = 0.005


class Levels(NamedTuple):
    """The logarithm of each price over its base, for each copy."""

    nodes: FloatArray  # (copies, nodes, 4) opening, slot, toll, crowding
    pools: FloatArray  # (copies, nodes, functions, 1) doubt
    arcs: FloatArray  # (copies, arcs, 2) toll, crowding
    overall: FloatArray  # (copies, 5) steepness, following, relief, patience, threshold


class Bases(NamedTuple):
    """What the rehearsals so far have shown, for each copy. The tolls are kept in the posts."""

    shares: FloatArray  # (copies, nodes) of its cost, what a demand pays to open it
    parts: FloatArray  # (copies, nodes, functions) of the function's rehearsed flow


def first_levels(course: PricedConstruction) -> tuple[Levels, Bases]:
    (nodes, functions), arcs = course.problem.pools.shape, len(course.problem.arcs)
    levels = Levels(*(np.zeros((1, *shape)) for shape in ((nodes, 4), (nodes, functions, 1), (arcs, 2), (5,))))
    return levels, Bases(np.full((1, nodes), _FIRST_SHARE), np.ones((1, nodes, functions)))


def follow_rehearsal(course: PricedConstruction, levels: Levels, bases: Bases) -> None:
    """A toll takes up its mean surcharge, and a node's cost is spread over the demands that visited it.

    The first is a step towards the limit's dual price. The second is slope scaling: little used nodes become dear.
    """
    posts = course.parameters
    limits = posts.resources
    limits["toll"] = np.maximum(0, limits["toll"] + np.exp(levels.overall[:, 1:2]) * limits["surcharge"])
    spread = _SHARED / np.maximum(_SHARED, posts.nodes["visits"])
    bases.shares[:] = bases.shares**_INERTIA * spread ** (1 - _INERTIA)
    flow = posts.pools["coming"]
    total = flow.sum(axis=1, keepdims=True)
    bases.parts[:] = (bases.parts + np.divide(flow, total, out=bases.parts.copy(), where=total > 0)) / 2


def post_prices(course: PricedConstruction, levels: Levels, bases: Bases) -> None:
    """Online, the prices at level 0 are near those of `congestion`."""
    problem, posts, is_online = course.problem, course.parameters, course.problem.header["online"]
    weights, (nodes, pools, arcs, overall) = problem.header["weights"], map(np.exp, levels)
    install = weights[INSTALL] * (problem.functions["mean_install_cost"].mean() if len(problem.functions) else 0)
    activation = weights[ACTIVATION] * problem.nodes["activation_cost"]
    posts.nodes["opening"] = (activation + install) * bases.shares * nodes[..., 0]
    posts.pools["spare_discount"] = _DOUBT * bases.parts**-_LOCALITY * pools[..., 0]
    if is_online:
        course.resources.slots["toll"] = _SLOT_PACE * install * nodes[..., 1]
        course.resources.nodes["toll"], course.resources.arcs["toll"] = (
            _ONLINE_TOLL * nodes[..., 2, None],
            _ONLINE_TOLL * arcs[..., 0],
        )
    else:
        course.resources.slots["pace"] = _SLOT_PACE * install * nodes[..., 1]
        course.resources.nodes["pace"], course.resources.arcs["pace"] = (
            _PACE / course.needs_per_rate * nodes[..., 2, None],
            _PACE * arcs[..., 0],
        )
    crowding, steepness = (CROWDED.crowding, CROWDED.steepness) if is_online else (_CROWDING, _STEEPNESS)
    course.resources.nodes["crowding"], course.resources.arcs["crowding"] = (
        crowding * nodes[..., 3, None],
        crowding * arcs[..., 1],
    )
    posts.header["steepness"] = np.minimum(40, steepness * overall[:, 0])
    posts.header["relief"] = levels.overall[:, 2].clip(-1, 1) if is_online else 0
    posts.header["patience"], posts.header["threshold"] = np.minimum(2, PATIENCE * overall[:, 3]), overall[:, 4]
    posts.pools["is_permitted"] = problem.pools["allowed"] & (problem.functions["max_sites"] > 0)


def grant_licences(course: PricedConstruction, levels: Levels) -> None:
    """They go to the sites in use, then to the nodes that are cheapest to open."""
    licences, permitted = course.problem.functions["max_sites"], course.parameters.pools["is_permitted"]
    if np.isfinite(licences).any():
        order = np.where(course.state.pools["count"] > 0, -inf, np.where(permitted, levels.nodes[..., :1], inf))
        permitted &= np.argsort(np.argsort(order, axis=1, kind="stable"), axis=1) < licences
