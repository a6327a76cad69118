"""Compare the time per online request of two methods that both find a request's cheapest route.

    python benchmarks/tours.py

`path-tour` solves the integer program of Sasabe and Hara, and `per-request` runs our compiled shortest-path router. The
networks are random graphs, as in their paper. Both times leave out reading the instance and checking the answer. That
of `path-tour` includes building its models.
"""

import vnfgym
from vnfgym.catalogue import online, random_graph

LINK_PROBABILITY = 0.032
# The nodes, the requests and what is minimised. The first case warms both methods up.
CASES = (
    (200, 3, ("delay", "utilisation")),
    (200, 100, ("delay", "utilisation")),
    (3000, 1, ("delay",)),
)


def main() -> None:
    for nodes, requests, objectives in CASES:
        instance = online(random_graph(nodes, LINK_PROBABILITY), load=None, requests=requests)
        for minimise in objectives:
            ilp = vnfgym.solve(instance, "path-tour", minimise=minimise)
            router = vnfgym.solve(instance, "per-request", minimise=minimise)
            ilp_seconds = ilp.meta["routing_seconds"] / requests
            router_seconds = router.meta["routing_seconds"] / requests
            unproven = ilp.meta["unproven"] + router.meta["unproven"]  # routes that are not proven to be the cheapest
            print(
                f"{nodes} nodes, {len(instance.arcs):,} arcs, {requests} requests, {minimise}: "
                f"{ilp_seconds:.3g} s against {router_seconds:.3g} s, {ilp_seconds / router_seconds:,.0f} times; "
                f"objectives {ilp.objective:g} and {router.objective:g}, {unproven} unproven",
                flush=True,
            )


if __name__ == "__main__":
    main()
