"""Status updates on a shared band: transmit power, interference, and who gets through.

S[j,b] is the mean SNR of device j at station b, scaled by the power that j sends with. Device k
sends to its station a(k), and needs the SINR theta[k]. With fading gains h, it gets through if

    h[k,a(k)] S[k,a(k)] >= theta[k] (1 + sum over the other senders j of h[j,a(k)] S[j,a(k)])

Shapes: N runs, K devices, B stations and P powers.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dtmarl.network.batch import Floats, Ints
from dtmarl.network.channel import Channel, needed_snr, success_probability
from dtmarl.network.scenario import Scenario

IDLE = -1
"""The device of a station that polls none."""

_HUGE = 1e30  # stands for infinity, which would give NaN where it meets a 0


class Polls(NamedTuple):
    """Whom each station asks for an update in one slot."""

    device: Ints  # (N, B), or `IDLE`
    power_dbm: Floats  # (N, B), with which that device sends


@dataclass(frozen=True, eq=False)
class Radio:
    """The uplinks of one slot."""

    scenario: Scenario
    channel: Channel
    access: Ints  # (N, K), a(k)
    mean_snr: Floats  # (N, K, B), S at the scenario's transmit power
    update_bits: Floats  # (N, K)
    _p_s: dict[float, Floats] = field(default_factory=dict, init=False)  # by power

    @cached_property
    def own_snr(self) -> Floats:
        """(N, K): S[k,a(k)]."""
        return take(self.mean_snr.reshape(len(self.access), -1), self._own_link)

    @cached_property
    def fragility(self) -> Floats:
        """(N, K): theta[k] / S[k,a(k)]. The larger it is, the less interference a link can bear."""
        with np.errstate(over="ignore"):
            needed = needed_snr(self.scenario, self.update_bits)
            return np.minimum(needed / np.maximum(self.own_snr, 1 / _HUGE), _HUGE)

    def gain(self, power_dbm: Any) -> Any:
        """The factor on S of a sender with this power."""
        return 10 ** ((np.asarray(power_dbm) - self.scenario.transmit_power_dbm) / 10)

    def p_s(self, power_dbm: float) -> Floats:
        """(N, K): the chance of delivery if nobody interferes. All schedulers share the array."""
        if power_dbm not in self._p_s:
            self._p_s[power_dbm] = self.delivery(power_dbm, 0.0)
            self._p_s[power_dbm].flags.writeable = False
        return self._p_s[power_dbm]

    def delivery(self, power_dbm: Any, interference: Any) -> Floats:
        """(N, K): the chance of delivery, given the faded interference at each device's station.

        The scenario's channel gives it, so this is exact for any fading.
        """
        snr = self.own_snr * self.gain(power_dbm)
        return success_probability(self.scenario, self.channel, snr, self.update_bits, interference)

    def received(self, polls: Polls, fading: Floats | None = None) -> Floats:
        """(N, B, B): at [n, a, b], the SNR at station b of a's sender; 0 for its own station.

        Without `fading` (N, K, B), it is the mean.
        """
        snr = take(self.mean_snr, polls.device)
        snr *= 1 if fading is None else take(fading, polls.device)
        snr *= (self.gain(polls.power_dbm) * (polls.device != IDLE))[..., None]
        own = np.arange(snr.shape[1])
        snr[:, own, own] = 0
        return snr

    def coupling(self, polls: Polls, value: Floats, powers_dbm: Floats) -> tuple[Floats, Floats]:
        """What each device and each other station's sender would do to each other: (N, K, P, B).

        Under Rayleigh fading, a sender j divides k's p_s by 1 + x, where x = theta[k] S[j,a(k)] /
        S[k,a(k)]. The first array is that x. The second is the harm: the `value` (N, B) of that
        sender's update without interference, times the share of it that device k would destroy.
        """
        gains, received = self.gain(powers_dbm)[:, None], self.received(polls)
        at_station = received.swapaxes(1, 2)  # [n, station, sender]
        suffered = (
            self.fragility[..., None, None] / gains * take(at_station, self.access)[:, :, None]
        )

        fragility = take(self.fragility, polls.device) / self.gain(polls.power_dbm)
        divisors = 1 + fragility[:, None] * received  # [n, a, b]: what a's sender does to b's
        left = value * (polls.device != IDLE) * np.exp(-np.log(divisors).sum(axis=1))
        # A device would send in place of its own station's sender, so that one is taken out.
        at_stake = left[:, None] * divisors * (1 - np.eye(left.shape[1]))
        caused = (fragility[:, None] * self.mean_snr)[:, :, None] * gains
        return suffered, take(at_stake, self.access)[:, :, None] * caused / (1 + caused)

    @property
    def _own_link(self) -> Ints:
        return self.access + self.mean_snr.shape[2] * np.arange(self.access.shape[1])


def survival(suffered: Floats) -> Floats:
    """The share of p_s that is left under Rayleigh fading: the product of 1 / (1 + x)."""
    return np.exp(-np.log1p(suffered).sum(axis=-1))


def take(values: Any, index: Ints) -> Any:
    """`values[n, index[n]]` for each run n."""
    return values[np.arange(len(index))[:, None], index]


def watts(power_dbm: Any) -> Any:
    return 10 ** ((power_dbm - 30) / 10)
