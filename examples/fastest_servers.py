"""A placement policy: dtmarl evaluate 'policies=[examples/fastest_servers.py:Fastest,nearest]'"""

import numpy as np

from dtmarl import Deployment, Scenario, Snapshot


class Fastest:
    """Each device takes its best link, and twins fill the fastest servers first."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def decide(self, snapshot: Snapshot) -> Deployment:
        access = snapshot.rate_bps.argmax(axis=2)
        twin = np.empty_like(access)
        hosts = np.zeros(snapshot.cpu_hz.shape, bool)
        for episode in range(len(snapshot)):
            order = np.argsort(-snapshot.cpu_hz[episode])
            seats = snapshot.capacity[episode, order].cumsum()
            twin[episode] = order[np.searchsorted(seats, np.arange(snapshot.devices), "right")]
            hosts[episode, twin[episode]] = True
        return Deployment(hosts, access, twin)
