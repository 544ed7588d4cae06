"""The placement half of the joint simulation: from a policy to links and latencies."""

from collections.abc import Callable

import numpy as np

from dtmarl.errors import UserError
from dtmarl.network.batch import Floats
from dtmarl.network.channel import success_probability
from dtmarl.network.deployment import check_feasible
from dtmarl.network.latency import Latency
from dtmarl.network.simulator import Simulator
from dtmarl.policies.base import Policy
from dtmarl.scheduling.links import Links


def play_placement(
    simulator: Simulator,
    policy: Policy,
    slots: int,
    redeploy_slots: int,
    on_progress: Callable[[int], None] = lambda done: None,
) -> tuple[Links, Floats]:
    """The links of every slot, and each device's mean latency in seconds (N, K)."""
    scenario = simulator.scenario
    shape = (slots, len(simulator.snapshot), scenario.devices)
    links = Links(np.empty(shape), np.empty(shape, dtype=np.int64), scenario.stations)
    latency_s = np.zeros(shape[1:])
    for slot in range(slots):
        snapshot = simulator.snapshot
        if slot % redeploy_slots == 0:
            deployment = policy.decide(snapshot)
            check_feasible(deployment, snapshot)
        links.access[slot] = deployment.access
        mean_snr = np.take_along_axis(simulator.mean_snr, deployment.access[..., None], 2)[..., 0]
        links.p_s[slot] = success_probability(
            scenario, simulator.channel, mean_snr, snapshot.update_bits
        )
        latency_s += Latency.of(scenario, snapshot, deployment).of_devices_s
        simulator.step(deployment)
        on_progress(slot + 1)
    if not np.isfinite(latency_s).all():
        raise UserError("a latency is not finite; check the scenario's values")
    return links, latency_s / slots
