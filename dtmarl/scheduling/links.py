"""What scheduling needs to know of the network. Nothing that a scheduler does can change it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from dtmarl.network.batch import Floats, Ints
from dtmarl.network.deployment import Deployment, check_feasible
from dtmarl.network.interference import Radio
from dtmarl.network.latency import Latency
from dtmarl.network.scenario import Scenario
from dtmarl.network.simulator import Simulator
from dtmarl.network.snapshot import Snapshot

_REDEPLOY_S = 1.0


@dataclass(frozen=True, eq=False)
class Links:
    """T slots of N runs with K devices, as the lower bound takes them."""

    p_s: Floats  # (T, N, K), the probability that an update is delivered, without interference
    access: Ints  # (T, N, K), the station that hears each device
    stations: int


class Placed(NamedTuple):
    """One slot of N runs, under the deployment that holds in it."""

    radio: Radio
    snapshot: Snapshot
    deployment: Deployment

    def delays(self) -> tuple[Floats, Floats]:
        """Each device's latency in seconds, and its updates' way to the twin in slots: (N, K)."""
        scenario = self.radio.scenario
        latency = Latency.of(scenario, self.snapshot, self.deployment)
        to_twin_s = latency.update_delay_s(self.snapshot.update_bits)
        return latency.of_devices_s, to_twin_s / scenario.slot_s


def redeploy_interval(scenario: Scenario, slots: int | None = None) -> int:
    """The slots after which the placement policy is asked again: unless given, one second."""
    return slots or max(1, round(_REDEPLOY_S / scenario.slot_s))


def placed_slots(
    simulator: Simulator, decide: Callable[[Snapshot], Deployment], redeploy_slots: int
) -> Iterator[Placed]:
    """Slot after slot, without end."""
    for slot in count():
        snapshot = simulator.snapshot
        if slot % redeploy_slots == 0:
            deployment = decide(snapshot)
            check_feasible(deployment, snapshot)
            access = deployment.access.copy()
        access.flags.writeable = simulator.mean_snr.flags.writeable = False  # users' code sees them
        radio = Radio(
            simulator.scenario, simulator.channel, access, simulator.mean_snr, snapshot.update_bits
        )
        yield Placed(radio, snapshot, deployment)
        simulator.step(deployment)
