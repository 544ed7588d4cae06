"""The simulator of status updates: sources, polls, losses and ages."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dtmarl.aoci.mdp import Model
from dtmarl.aoci.source import Sources
from dtmarl.aoci.twins import Twins
from dtmarl.network.batch import Bools, Floats, Ints
from dtmarl.network.channel import make_channel
from dtmarl.network.interference import IDLE, Polls, Radio, take, watts
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream, generator

Address = tuple[Any, ...]
"""An episode: a seed, a `Stream`, and a position in it."""


@dataclass(frozen=True, eq=False)
class Rules:
    """What stays the same throughout a run."""

    scenario: Scenario
    model: Model  # the source and the caps
    price: float  # omega C
    interference: bool = False
    power_dbm: Sequence[float] | None = None  # to choose from; `None`: the scenario's alone

    @cached_property
    def powers_dbm(self) -> Floats:
        powers = np.array(self.power_dbm or [self.scenario.transmit_power_dbm], float)
        powers.flags.writeable = False
        return powers


class Slot:
    """What a scheduler sees of one slot in N runs, with K devices and B stations.

    It holds all stations' knowledge together, but no source and no fading.

    Attributes:
        number: From 0. It is negative during the warm-up.
        aoci, aoi: (N, K) each twin's ages at its station, up to their caps.
        access: (N, K) the station that hears each device.
        p_s: (N, K) the chance that an update arrives, at the highest power, if nobody interferes.
        mean_snr: (N, K, B) of each device at each station, at the scenario's transmit power.
        price: omega C, the cost of an update.
        power_dbm: (P,) the powers to choose from.
        stations: B.
    """

    def __init__(self, rules: Rules, radio: Radio, twins: Twins, number: int) -> None:
        self.rules, self.radio, self.number = rules, radio, number
        self.state = twins.state(rules.model)  # the index of each twin's state in the MDP
        self.aoci, self.aoi = self.state[0] + 1, self.state[1] + 1
        self.uncapped_aoci = twins.aoci
        self.access, self.mean_snr = radio.access, radio.mean_snr
        self.price, self.power_dbm = rules.price, rules.powers_dbm
        self.stations = radio.mean_snr.shape[2]

    @property
    def p_s(self) -> Floats:
        return self.radio.p_s(self.power_dbm.max())

    def best(self, score: ArrayLike) -> Ints:
        """(N, B): each station's device with the highest `score` (N, K), or -1 if none is above 0.

        On a tie it is the first.
        """
        return best_devices(np.asarray(score), self.access, self.stations)

    def at_full_power(self, device: Ints) -> Polls:
        return Polls(device, np.full(device.shape, self.power_dbm.max()))


class Played(NamedTuple):
    """What happened to each device in a slot: (N, K)."""

    aoci: Ints  # as the slot began, up to its cap
    sent: Bools
    delivered: Bools
    energy_j: Floats


def best_devices(score: Floats, access: Ints, stations: int) -> Ints:
    runs, devices = access.shape
    station, flat = (access + stations * np.arange(runs)[:, None]).ravel(), score.ravel()
    best = np.zeros(runs * stations)
    np.maximum.at(best, station, flat)
    leaders = np.flatnonzero((flat == best[station]) & (flat > 0))
    first = np.full(len(best), devices)
    np.minimum.at(first, station[leaders], leaders % devices)
    return np.where(first < devices, first, IDLE).reshape(runs, stations)


class Uplink:
    """The runs at some addresses, under each of several schedulers.

    All `copies` see the same source paths and channel draws (common random numbers). A run draws
    only from its own generators, so it is the same in any batch. The warm-up has the first slot's
    links.
    """

    def __init__(
        self,
        rules: Rules,
        radios: Iterable[Radio],
        addresses: Sequence[Address],
        copies: int = 1,
        warmup_slots: int = 0,
    ) -> None:
        self.rules, self.number = rules, -warmup_slots
        radios = iter(radios)
        first = next(radios)
        self._radios = chain(repeat(first, warmup_slots + 1), radios)
        self._sources = Sources(rules.model.matrix, first.access.shape)
        self._twins = [Twins(first.access.shape) for _ in range(copies)]
        self._rngs = [_generator(Stream.SYNCHRONISATION, *each) for each in addresses]
        # A channel of its own, as a user's may keep state from one draw to the next.
        self._channel = make_channel(rules.scenario)
        self._fading_rngs = [_generator(Stream.INTERFERENCE, *each) for each in addresses]

    @cached_property
    def radio(self) -> Radio:
        return next(self._radios)

    def slot(self, copy: int = 0) -> Slot:
        return Slot(self.rules, self.radio, self._twins[copy], self.number)

    def step(self, polls: Sequence[Polls]) -> list[Played]:
        """End the slot, with these polls for each copy."""
        rules, radio, played = self.rules, self.radio, []
        devices, fading = radio.access.shape[1], None
        draws = np.array([rng.random((2, devices)) for rng in self._rngs])
        source = self._sources.step(draws[:, 0])
        if rules.interference:
            shape = radio.mean_snr.shape[1:]
            fading = np.array([self._channel.fading(rng, shape) for rng in self._fading_rngs])
        for twins, own in zip(self._twins, polls, strict=True):
            sent = take(own.device, radio.access) == np.arange(devices)
            power_dbm, interference = take(own.power_dbm, radio.access), 0.0
            if rules.interference:
                interference = take(radio.received(own, fading).sum(axis=1), radio.access)
            delivered = sent & (draws[:, 1] < radio.delivery(power_dbm, interference))
            energy_j = sent * watts(power_dbm) * rules.scenario.slot_s
            played.append(
                Played(np.minimum(twins.aoci, rules.model.max_aoci), sent, delivered, energy_j)
            )
            twins.end_slot(source, delivered)
        self.number += 1
        del self.radio
        return played


def _generator(purpose: Stream, seed: int, stream: Stream, *position: int) -> np.random.Generator:
    where = position if stream == Stream.EVALUATION else (stream, *position)
    return generator(seed, purpose, *where)
