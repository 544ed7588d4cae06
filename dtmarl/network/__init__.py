"""The physical model (paper, Section II), in NumPy.

scenario.py    the constants of a network
snapshot.py    one slot's state, which a policy sees
deployment.py  a policy's decision, and the check that it is feasible
channel.py     path loss, fading and the rate, equation (1)
latency.py     radio, backhaul and compute latency
simulator.py   advances episodes slot by slot, with movement.py and servers.py
streets.py     a second movement model; trace.py, the windows of a recorded one
layout.py      what a scenario takes from a user's files
seeding.py     the random streams
batch.py       the base class of arrays over episodes; geometry.py has distances

Shapes: N episodes, K devices and B stations.
"""

__all__: list[str] = []
