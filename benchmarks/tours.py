"""The compiled router against `path-tour`, on the paper's random networks: time a request, as a ratio.

Both times leave out reading the instance and checking the answer. That of `path-tour` includes building its models.
"""

import vnfgym
from vnfgym.catalogue import online, random_graph

if __name__ == "__main__":
    for nodes, requests in ((200, 3), (200, 100), (3000, 1)):  # the first warms both up
        trace = online(random_graph(nodes, 0.032), load=None, requests=requests)
        for minimise in ("delay", "utilisation")[: 2 if nodes < 3000 else 1]:
            exact, routed = (vnfgym.solve(trace, name, minimise=minimise) for name in ("path-tour", "per-request"))
            slow, quick = (each.meta["routing_seconds"] / requests for each in (exact, routed))
            print(
                f"{nodes} nodes, {len(trace.arcs):,} arcs, {requests} requests, {minimise}: {slow:.3g} s against "
                f"{quick:.3g} s, {slow / quick:,.0f} times; objectives {exact.objective:g} and {routed.objective:g}, "
                f"{exact.meta['unproven'] + routed.meta['unproven']} unproven",
                flush=True,
            )
