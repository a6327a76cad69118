"""Three published agents for placing service chains, written from their descriptions: NFVdeep, DRL-SFCP and DualGAT.

Each is a network and a reward for Place-v0, and has a configuration of the same name:

    vnfgym train dual-gat -o runs/dual-gat

They use only what vnfgym offers for a policy of your own, so each file is also an example to copy. A file's docstring
says where it departs from its paper. These departures are common to all three:

- Their papers mask only the nodes that lack room. Place-v0 masks every node through which it knows no valid route.
- Their requests had no ends, latency limit or value, or their observations left those out. `features.py` adds them.
- The papers' agents never reject by choice. Here the score of rejecting is learned, and starts far below the others.
"""
