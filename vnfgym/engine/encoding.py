"""An instance as the engine's arrays."""

from collections.abc import Mapping, Sequence
from math import inf

import numpy as np

from vnfgym.engine import arrays
from vnfgym.engine.arrays import Problem, Records
from vnfgym.engine.chains import LONGEST_CHAIN, Chain, encode_chain
from vnfgym.engine.magnitudes import typical_limit, typical_objective
from vnfgym.problem.errors import Unsupported
from vnfgym.problem.instance import Instance


def encode(instance: Instance, online: bool = False) -> Problem:
    """The arrays of one instance, with its demands as listed. With `online`, it is so even if all arrive at 0."""
    online |= instance.online
    index = {node.id: i for i, node in enumerate(instance.nodes)}
    nodes, arcs = _network(instance, index)
    functions, pools = _functions(instance, index)
    limits = np.concatenate([nodes["slots"], functions["max_per_node"], functions["max_sites"]])
    is_free = not (instance.objective.install or instance.objective.activation or np.isfinite(limits).any())
    is_additive = is_free and instance.rules.paths == "walk"
    demands, positions, layers, blocks = encode_demands(instance, is_additive)
    head = np.zeros((), arrays.PROBLEM_HEADER)
    for name, part in (("nodes", nodes), ("arcs", arcs), ("functions", functions), ("demands", demands)):
        head[f"num_{name}"] = len(part)
    head["simple_paths"] = instance.rules.paths == "simple"
    head["host_at_source"] = instance.rules.host_at_source
    head["online"], head["is_additive"] = online, is_additive
    head["may_reject"] = instance.objective.rejection is not None
    head["weights"] = instance.objective.weights
    head["typical_limit"] = typical_limit(arcs["capacity"]) or typical_limit(nodes["cpu"])
    problem = Problem(head, nodes, arcs, functions, pools, demands, positions, layers, blocks)
    # Observations are ratios to these, so online they may depend on nothing but the first request.
    known = demands[[np.argmin(demands["arrival"])]] if online and len(demands) else demands
    head["scale"] = typical_objective(problem, known)
    head["demand_cost"] = head["scale"] / max(1, len(known))
    return problem


def _limit(value: float | None) -> float:
    return inf if value is None else value


def _joined(parts: Sequence[Records], kind: np.dtype[np.void]) -> Records:
    """As bytes, since NumPy compares the fields of each part in Python."""
    return np.frombuffer(bytearray(b"".join(part.tobytes() for part in parts)), kind)


def _network(instance: Instance, index: Mapping[str, int]) -> tuple[Records, Records]:
    nodes = np.zeros(len(instance.nodes), arrays.NODE)
    nodes["slots"] = [_limit(node.slots) for node in instance.nodes]
    nodes["cpu"] = [_limit(node.cpu) for node in instance.nodes]
    nodes["activation_cost"] = [node.activation_cost for node in instance.nodes]
    arcs = np.zeros(len(instance.arcs), arrays.ARC)
    arcs["tail"] = [index[arc.source] for arc in instance.arcs]
    arcs["head"] = [index[arc.target] for arc in instance.arcs]
    arcs["capacity"] = [_limit(arc.capacity) for arc in instance.arcs]
    arcs["latency"] = [arc.latency + instance.nodes[index[arc.source]].delay for arc in instance.arcs]
    for end, side in (("tail", "out"), ("head", "in")):
        arcs[f"by_{end}"] = np.argsort(arcs[end], kind="stable")
        degree = np.bincount(arcs[end], minlength=len(nodes))
        nodes[f"last_{side}"] = np.cumsum(degree)
        nodes[f"first_{side}"] = np.cumsum(degree) - degree
    return nodes, arcs


def _functions(instance: Instance, index: Mapping[str, int]) -> tuple[Records, Records]:
    functions = np.zeros(len(instance.functions), arrays.FUNCTION)
    pools = np.zeros((len(index), len(functions)), arrays.POOL)
    for f, function in enumerate(instance.functions):
        hosts = list(index if function.hosts is None else dict.fromkeys(function.hosts))
        costs = [function.install_cost_on(host) for host in hosts]
        rows = [index[host] for host in hosts]
        pools["allowed"][rows, f] = True
        pools["install_cost"][rows, f] = costs
        pools["delay"][rows, f] = [function.delay_on(host) for host in hosts]
        functions[f] = (
            _limit(function.capacity),
            function.cpu_per_rate,
            _limit(function.max_per_node),
            _limit(function.max_sites),
            sum(costs) / max(1, len(costs)),
        )
    return functions, pools


def encode_demands(instance: Instance, is_additive: bool) -> tuple[Records, Records, Records, Records]:
    """The demands, with the positions, layers and blocks of their chains."""
    index = {node.id: i for i, node in enumerate(instance.nodes)}
    number = {function.id: f for f, function in enumerate(instance.functions)}
    chains: list[Chain] = []
    layouts: dict[object, tuple[int, ...]] = {}
    positions = layers = blocks = 0
    rows = []
    for listed, demand in enumerate(instance.demands):
        key = (demand.chain, demand.order, demand.conflicts)
        if key not in layouts:
            if len(demand.chain) > LONGEST_CHAIN:
                raise Unsupported(f"a chain of more than {LONGEST_CHAIN} functions (demand {demand.id})")
            chain = encode_chain(
                tuple(number[function] for function in demand.chain),
                demand.precedences,
                tuple((number[one], number[other]) for one, other in demand.conflicts),
            )
            chains.append(chain)
            layouts[key] = (len(demand.chain), positions, layers, len(chain.layers), blocks, chain.every_order)
            positions += len(chain.positions)
            layers += len(chain.layers)
            blocks += len(chain.blocks)
        ends = (index[demand.source], index[demand.target])
        amounts = (demand.rate, _limit(demand.max_latency), demand.transit_cpu, demand.arrival, demand.departure)
        tourable = is_additive and layouts[key][-1] and demand.max_latency is None and not demand.conflicts
        rows.append((listed, *ends, *amounts, 0, *layouts[key], tourable))
    return (
        np.array(rows, arrays.DEMAND),
        _joined([chain.positions for chain in chains], arrays.POSITION),
        _joined([chain.layers for chain in chains], arrays.LAYER),
        _joined([chain.blocks for chain in chains], arrays.BLOCK),
    )
