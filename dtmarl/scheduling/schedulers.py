"""Schedulers that are blind to interference, a user's own, and playing any of them.

A scheduler is built anew for each batch of runs, and is then called once in each slot.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from dtmarl.config.plugins import blamed, load_plugin
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats, Ints
from dtmarl.network.interference import IDLE, Polls, take
from dtmarl.network.scenario import Scenario
from dtmarl.scheduling.contention import IndexTable
from dtmarl.scheduling.uplink import Played, Slot, Uplink

SCHEDULERS = ("index", "round_robin", "max_age")
"""Those that `simulate` plays unless told."""

Scheduler = Callable[[Slot], Polls]

_LEVEL_UPDATE_SLOTS = 10  # p_s drifts little in between


class Index:
    """The highest Whittle index, among the devices that gain from sending. It may idle.

    Attributes:
        levels: For each slot after the warm-up, each station's place (N, B) in the table's
            multipliers.
    """

    def __init__(self, table: IndexTable) -> None:
        self._table = table
        self._last: tuple[Ints, Ints] | None = None
        self.levels: list[Ints] = []

    def __call__(self, slot: Slot) -> Polls:
        access, level = self._last or (
            slot.access,
            np.zeros((len(slot.access), slot.stations), int),
        )
        is_time = not self._last or (slot.number > 0 and slot.number % _LEVEL_UPDATE_SLOTS == 0)
        # Decided for each run separately, so that no result depends on the rest of its batch.
        if (due := (slot.access != access).any(axis=1) | is_time).any():
            level = level.copy()
            level[due] = self._table.best_levels(slot.p_s[due], slot.access[due], slot.stations)
        self._last = slot.access, level
        self.levels += [level] * (slot.number >= 0)
        index = self._table.index(slot.state, slot.p_s, take(level, slot.access))
        return slot.at_full_power(slot.best(index))


class RoundRobin:
    """The device that has waited longest for its turn."""

    _waited: Any = 1

    def __call__(self, slot: Slot) -> Polls:
        device = slot.best(self._waited + 0 * slot.access)
        is_polled = take(device, slot.access) == np.arange(slot.access.shape[1])
        self._waited = np.where(is_polled, 1, self._waited + 1)
        return slot.at_full_power(device)


class MaxAge:
    """The device with the highest AoCI."""

    def __call__(self, slot: Slot) -> Polls:
        return slot.at_full_power(slot.best(slot.uncapped_aoci))


class Own:
    """A user's class, behind checks that name it."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        self._name, kind = f"scheduler {name}", load_plugin(name, "schedulers")
        if not isinstance(kind, type) or not hasattr(kind, "schedule"):
            raise UserError(f"{self._name} must be a class with a method schedule(slot)")
        with blamed(self._name, "when built as Class(scenario)"):
            self._scheduler = kind(scenario)

    def __call__(self, slot: Slot) -> Polls:
        with blamed(self._name, "in schedule()"):
            given = self._scheduler.schedule(slot)
        has_power = isinstance(given, tuple) and len(given) == 2
        device = self._array(given[0] if has_power else given, slot, "devices", "iu").astype(int)
        is_known = (device >= IDLE) & (device < slot.access.shape[1])
        owner = take(slot.access, np.where(is_known, device, 0))
        is_wrong = ~is_known | ((device != IDLE) & (owner != np.arange(slot.stations)))
        for run, station in np.argwhere(is_wrong)[:1]:
            whose = f"belongs to station {owner[run, station]}"
            raise UserError(
                f"{self._name} let station {station} poll device {device[run, station]}, which "
                f"{whose if is_known[run, station] else 'does not exist'}. Give each station a "
                "device whose slot.access is that station, or -1 to idle"
            )
        if not has_power:
            return slot.at_full_power(device)
        power_dbm = self._array(given[1], slot, "powers", "iuf")
        power_dbm = np.where(device == IDLE, slot.power_dbm[0], power_dbm)
        for power in np.setdiff1d(power_dbm, slot.power_dbm)[:1]:
            raise UserError(
                f"{self._name} chose {power:g} dBm, but the powers are {slot.power_dbm.tolist()}"
            )
        return Polls(device, power_dbm)

    def _array(self, given: Any, slot: Slot, what: str, kinds: str) -> np.ndarray:
        with blamed(self._name, f"when its {what} were read as an array"):
            array, shape = np.asarray(given), (len(slot.access), slot.stations)
        if array.shape != shape or array.dtype.kind not in kinds:
            numbers = "numbers" if "f" in kinds else "whole numbers"
            raise UserError(
                f"{self._name} must return the {what} as {numbers} of shape (runs, stations) = "
                f"{shape}, but gave {array.dtype} of shape {array.shape}"
            )
        return array


def play(uplink: Uplink, schedulers: Sequence[Scheduler], slots: int) -> Iterator[list[Played]]:
    """Warm up, and then give what happens under each scheduler in each of these many slots."""
    while uplink.number < slots:
        played = uplink.step([each(uplink.slot(copy)) for copy, each in enumerate(schedulers)])
        if uplink.number > 0:
            yield played


def mean_costs(uplink: Uplink, schedulers: Sequence[Scheduler], slots: int) -> Floats:
    """Each scheduler's total cost per device and slot."""
    price, played = uplink.rules.price, play(uplink, schedulers, slots)
    return np.mean([[np.mean(x.aoci + price * x.sent) for x in each] for each in played], axis=0)
