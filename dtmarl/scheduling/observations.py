"""What a station knows when it polls. docs/scheduling.md lists it.

A station knows its own devices' ages, and their mean SNR at every station, which devices measure
for handover. Under interference it also hears two rounds of announcements. In each, every station
names the sender that it would choose, with that sender's mean SNRs and the worth of its update.
"""

from typing import NamedTuple

import numpy as np

from dtmarl.network.batch import Floats, Ints, sum_by_station
from dtmarl.network.interference import IDLE, survival, take
from dtmarl.scheduling.coordinated import choose, values
from dtmarl.scheduling.uplink import Slot

# The announcements' rules, chosen on validation runs at 50x10.
_SHARE = 0.3  # l: of p_s, that is expected to survive interference
_FIRST_PRICE, _SECOND_PRICE = 5, 2  # an announced update is worth this many times omega C

_OF_DEVICE, _OF_POWER = 8, 11


class Layout(NamedTuple):
    """The sizes of a station's observation and action."""

    places: int
    powers: int

    @property
    def features(self) -> int:
        return _OF_DEVICE + _OF_POWER * self.powers

    @property
    def actions(self) -> int:
        """0 idles, and 1 + place x P + power polls."""
        return 1 + self.places * self.powers


class View(NamedTuple):
    features: np.ndarray  # (N, K, F), of every device
    device: Ints  # (N, B, places), the one in each place, or `IDLE`

    def observations(self) -> np.ndarray:
        """(N, B, places, F), with zeros in the empty places."""
        runs = np.arange(len(self.device))[:, None, None]
        return self.features[runs, self.device] * (self.device != IDLE)[..., None]

    def flat(self, layout: Layout) -> np.ndarray:
        """(N, B, size): as Gymnasium flattens an observation, with the action mask first."""
        seen = self.observations().reshape(*self.device.shape[:2], -1)
        return np.concatenate([self.action_masks(layout.powers), seen], axis=2)

    def action_masks(self, powers: int) -> np.ndarray:
        """(N, B, actions): true for idling, and for polling the places that are taken."""
        allowed = np.ones((*self.device.shape[:2], 1 + self.device.shape[2] * powers), bool)
        allowed[..., 1:] = np.repeat(self.device != IDLE, powers, axis=2)
        return allowed


def view_of(slot: Slot, places: int, powers_dbm: Floats, hears_others: bool) -> View:
    """Every feature is of order 1, at any size of network."""
    radio, model = slot.radio, slot.rules.model
    value = values(slot, _SHARE if hears_others else 1.0, powers_dbm)
    is_own = slot.access[..., None] == np.arange(slot.stations)
    leakage = np.where(is_own, 0, slot.mean_snr).max(axis=2) / np.maximum(radio.own_snr, 1e-30)
    of_device = [
        np.ones(slot.aoci.shape),
        np.log(slot.aoci) / 2,
        np.sqrt(slot.aoci) / 4,
        slot.aoci / model.max_aoci,
        model.new[slot.state[1], slot.state[2], 0],
        np.log(take(sum_by_station(slot.access, slot.stations), slot.access)) / 2,
        _log(radio.fragility),
        _log(leakage) * hears_others,
    ]
    p_s = np.stack([radio.p_s(each) for each in powers_dbm], axis=2)
    of_power = [p_s, np.log1p(value) / 3]
    of_power += _announced(slot, value, powers_dbm) if hears_others else [0 * p_s] * 9
    features = np.concatenate([np.stack(of_device, 2), *of_power], axis=2, dtype=np.float32)
    return View(features, _devices_in_places(slot, value.max(axis=2), places))


def _announced(slot: Slot, value: Floats, powers_dbm: Floats) -> list[Floats]:
    """The share of p_s that a device would lose, the harm it would do, and its net gain: (N, K, P).

    They are given under three sets of senders: those of each round whose update has a higher value
    than the device's, and all of the second round.
    """
    net_gain, found = value - _FIRST_PRICE * slot.price, []
    for is_last in (False, True):
        announced = choose(slot, value, net_gain, powers_dbm)
        suffered, harm = slot.radio.coupling(*announced, powers_dbm)
        is_higher = announced.value[:, None, None] > value.max(axis=2)[..., None, None]
        for counts in (is_higher, 1)[: 1 + is_last]:
            left, harmed = survival(suffered * counts), (harm * counts).sum(axis=3)
            net_gain = value * left - harmed - _SECOND_PRICE * slot.price
            found += [1 - left, np.log1p(harmed) / 3, np.arcsinh(net_gain / (1 + slot.price)) / 2]
    return found


def _devices_in_places(slot: Slot, value: Floats, places: int) -> Ints:
    """A station's places go to its devices by falling `value`.

    If they are too few, its n devices also take turns, so that each has a place once in n slots.
    """
    counts = sum_by_station(slot.access, slot.stations)
    before = take(counts.cumsum(axis=1) - counts, slot.access)
    rank = np.lexsort((-value, slot.access)).argsort(axis=1) - before
    devices = np.full((*counts.shape, places), IDLE)
    run, device = (rank < places).nonzero()
    devices[run, slot.access[run, device], rank[run, device]] = device
    number = slot.access.argsort(axis=1, kind="stable").argsort(axis=1) - before
    has_turn = number == slot.number % take(counts, slot.access)
    run, device = (has_turn & (rank >= places)).nonzero()
    devices[run, slot.access[run, device], -1] = device
    return devices


def _log(ratio: Floats) -> Floats:
    return np.log(ratio.clip(1e-5, 1e3)) / 4
