"""What a demand carries and needs along its chain, which follows from its own fields and those of its functions.

A *position* is a place in a demand's chain, counted from 0. `functions` maps each function's id to the function.
"""

from collections.abc import Mapping, Sequence

from vnfgym.problem.parts import Demand, Function


def chain_rates(demand: Demand, functions: Mapping[str, Function]) -> Sequence[float]:
    """Return the rate that enters each position, and then the rate that leaves the last."""
    if demand.rates is not None:
        return demand.rates
    rates = [demand.rate]
    for function in demand.chain:
        rates.append(rates[-1] * functions[function].rate_factor)
    return rates


def hop_rates(rates: Sequence[float], stages: Sequence[int], hops: int) -> list[float]:
    """Return the rate on each hop of a path, given the chain's rates and the index in the path of each position."""
    carried = [rates[0]] * hops
    for position, stage in enumerate(stages):
        if rates[position + 1] != rates[position]:
            carried[stage:] = [rates[position + 1]] * (hops - stage)
    return carried


def needs_per_rate(function: Function) -> dict[str, float]:
    """Return what a function takes of each node resource, cpu included, for each unit of the rate that enters it."""
    return {"cpu": function.cpu_per_rate, **function.per_rate}


def position_needs(demand: Demand, position: int, function: Function, rate: float) -> dict[str, float]:
    """Return what a position takes of each node resource, by name, if this rate enters it. Instances take more."""
    needs = {name: rate * amount for name, amount in needs_per_rate(function).items()}
    for fixed in (function.per_use, demand.needs[position] if demand.needs else {}):
        for name, amount in fixed.items():
            needs[name] = needs.get(name, 0.0) + amount
    return needs
