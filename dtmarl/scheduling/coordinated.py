"""The baselines that know of interference, and their tuning on validation runs.

Each weighs an update by its net gain: w p_s - price - harm. Here w is the worth of a delivery, and
the harm is the worth that the other senders lose. All three estimate interference as under
Rayleigh fading, whatever the scenario's channel.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from dtmarl.network.batch import Floats, Ints
from dtmarl.network.interference import IDLE, Polls, survival, take
from dtmarl.runtime.progress import progress
from dtmarl.scheduling.schedulers import mean_costs
from dtmarl.scheduling.uplink import Slot, Uplink

VALIDATION_WARMUP_SLOTS, VALIDATION_SLOTS = 100, 200
"""Of a validation run, for these baselines and for a learner alike."""

_TUNING_STEPS = 3


class Tuning(NamedTuple):
    share: float  # l: of a link's p_s, that is expected to survive interference in the long run
    price: float  # charged for an update, in place of omega C


def worth(slot: Slot, p_s: Floats) -> Floats:
    """w (N, K): what a delivery saves, on links that deliver with `p_s` in the long run.

    If the source forgets its state within a slot, and a delivery is news with probability q, the
    Whittle index is p_s w with w = A / p_s + q A (A - 1) / 2 at the AoCI A. For any other source, q
    is that at the AoI cap, and w is scaled by how likely news is by now.
    """
    model, aoci, (_, aoi, value) = slot.rules.model, slot.aoci, slot.state
    news = model.new[..., 0]
    usual = np.maximum(news[-2:].mean(axis=0)[value], 1e-9)  # of two ages, for a periodic source
    saved = aoci / np.maximum(usual * p_s, 1e-9) + aoci * (aoci - 1) / 2
    # Since AoCI stops at its cap, news can save no more than this.
    return news[aoi, value] * np.minimum(saved, model.max_aoci**2 / 2)


def values(slot: Slot, share: float, powers_dbm: Floats) -> Floats:
    """w p_s (N, K, P): what an update at each power would bring without interference."""
    p_s = np.stack([slot.radio.p_s(each) for each in powers_dbm], axis=2)
    return worth(slot, share * p_s.max(axis=2))[..., None] * p_s


class Choice(NamedTuple):
    polls: Polls
    value: Floats  # (N, B), w p_s of each sender without interference


def choose(slot: Slot, value: Floats, net_gain: Floats, powers_dbm: Floats) -> Choice:
    """Each station's device and power with the largest `net_gain` (N, K, P), if it is above 0."""
    device = slot.best(net_gain.max(axis=2))
    power: Ints = take(net_gain, device).argmax(axis=2)
    own = np.take_along_axis(take(value, device), power[..., None], 2)[..., 0]
    return Choice(Polls(device, powers_dbm[power]), own)


def index_tuned(tuning: Tuning, slot: Slot) -> Polls:
    """Each station alone polls the device with the largest index, if that is above the price."""
    value = values(slot, tuning.share, slot.power_dbm.max(keepdims=True))[..., 0]
    return slot.at_full_power(slot.best(tuning.share * value - tuning.price))


def best_response(tuning: Tuning, slot: Slot) -> Polls:
    """All stations announce a sender, and twice choose anew under the others' announcements."""
    powers_dbm = slot.power_dbm
    value = values(slot, tuning.share, powers_dbm)
    choice = choose(slot, value, tuning.share * value - tuning.price, powers_dbm)
    for _ in range(2 * slot.rules.interference):
        suffered, harm = slot.radio.coupling(*choice, powers_dbm)
        net_gain = value * survival(suffered) - harm.sum(axis=3) - tuning.price
        choice = choose(slot, value, net_gain, powers_dbm)
    return choice.polls


def central(tuning: Tuning, slot: Slot) -> Polls:
    """One controller adds the sender with the largest net gain, until none gains."""
    radio, powers_dbm, (runs, devices) = slot.radio, slot.power_dbm, slot.access.shape
    value, gains = values(slot, tuning.share, powers_dbm), radio.gain(powers_dbm)
    if not slot.rules.interference:
        return choose(slot, value, value - tuning.price, powers_dbm).polls
    polls = slot.at_full_power(np.full((runs, slot.stations), IDLE))
    # For the senders so far: what each is still worth, and the share that a device would destroy.
    at_stake = np.zeros((runs, slot.stations))
    destroys = np.zeros((runs, slot.stations, devices * len(gains)))
    for added in range(slot.stations):
        harm = (at_stake[:, None, :added] @ destroys[:, :added])[:, 0]
        net_gain = value.reshape(runs, -1) - harm - tuning.price
        (run,) = (net_gain.max(axis=1) > 0).nonzero()
        if not len(run):
            break
        best = net_gain[run].argmax(axis=1)
        device, power = np.divmod(best, len(gains))
        station = slot.access[run, device]
        polls.device[run, station], polls.power_dbm[run, station] = device, powers_dbm[power]

        at_stake[run] *= 1 - destroys[run, :, best]
        at_stake[run, added] = value[run, device, power]
        fragility = radio.fragility[run, device] / gains[power]
        caused = (fragility[:, None] * radio.mean_snr[run, :, station])[..., None] * gains
        destroys[run, added] = (caused / (1 + caused)).reshape(len(run), -1)
        heard = gains[power, None] * take(radio.mean_snr[run, device], slot.access[run])
        value[run] /= 1 + (radio.fragility[run] * heard)[..., None] / gains
        value[run] *= (slot.access[run] != station[:, None])[..., None]
    return polls


TUNED = {"index_tuned": index_tuned, "best_response": best_response, "central": central}


def tune(name: str, price: float, begin: Callable[[int], Uplink], slots: int) -> Tuning:
    """The best settings that a pattern search finds. `begin(n)` starts n copies of the runs."""
    costs: dict[tuple[float, ...], float] = {}  # by the logarithms of share and price
    best: tuple[float, ...] = (-1.0, 1.0)
    step = 1.0

    def tuning(point: tuple[float, ...]) -> Tuning:
        return Tuning(float(2 ** point[0]), float(max(price, 1) * 2 ** point[1]))

    with progress(f"tuning {name}", _TUNING_STEPS) as report:
        halvings = 0
        while halvings < _TUNING_STEPS:
            around = product(*((each, each - step, each + step) for each in best))
            new = [each for each in around if each not in costs and each[0] <= 0]
            tried = [partial(TUNED[name], tuning(each)) for each in new]
            costs |= zip(new, mean_costs(begin(len(new)), tried, slots), strict=True) if new else {}
            last, best = best, min(costs, key=costs.__getitem__)
            if step < 1 or costs[best] > 0.998 * costs[last]:  # else it walks on in whole steps
                step, halvings = step / 2, halvings + 1
                report(halvings, "")
    return tuning(best)
