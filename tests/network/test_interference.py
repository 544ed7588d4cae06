from pathlib import Path

import numpy as np
import pytest

from dtmarl import load_scenario
from dtmarl.aoci.mdp import make_model
from dtmarl.aoci.source import symmetric
from dtmarl.network.channel import make_channel
from dtmarl.network.interference import Polls, Radio, survival
from dtmarl.network.seeding import Stream
from dtmarl.scheduling.uplink import Rules, Uplink

# Device k belongs to station k. Row j holds device j's mean SNR at each station.
SNR = np.array([[20.0, 3, 0.5], [6, 30, 2], [1, 4, 8]])
THETA = np.array([1.0, 3, 2])
RUNS, SLOTS = 100, 200


def radio_of(scenario, runs=1):
    bits = np.log2(1 + THETA) * scenario.bandwidth_hz * scenario.slot_s
    arrays = (np.repeat(each[None], runs, 0) for each in (np.arange(3), SNR, bits))
    return Radio(scenario, make_channel(scenario), *arrays)


def delivered(scenario, senders, power_dbm, interference=True):
    rules = Rules(scenario, make_model(symmetric(2, 0.5), 9, 9), 12, interference)
    addresses = [(0, Stream.EVALUATION, run) for run in range(RUNS)]
    uplink = Uplink(rules, [radio_of(scenario, RUNS)] * SLOTS, addresses)
    polls = Polls(np.tile(senders, (RUNS, 1)), np.tile(power_dbm, (RUNS, 1)))
    return np.mean([uplink.step([polls])[0].delivered for _ in range(SLOTS)], axis=(0, 1))


def closed_form(senders, power_dbm):
    snr, p_s = SNR * 10 ** ((np.array(power_dbm)[:, None] - 23) / 10), np.zeros(3)
    for k in set(senders) - {-1}:
        p_s[k] = np.exp(-THETA[k] / snr[k, k])
        for j in set(senders) - {-1, k}:
            p_s[k] /= 1 + THETA[k] * snr[j, k] / snr[k, k]
    return p_s


def assert_within_error(found, expected, samples=RUNS * SLOTS):
    assert (abs(found - expected) <= 4 * np.sqrt(expected * (1 - expected) / samples)).all()


@pytest.mark.parametrize("senders", [[0, 1, -1], [-1, 1, 2], [0, 1, 2]])
@pytest.mark.parametrize("power_dbm", [[23.0, 23, 23], [17.0, 26, 20]])
def test_two_and_three_cells_deliver_as_the_closed_form_says(senders, power_dbm):
    found = delivered(load_scenario(), senders, power_dbm)

    assert_within_error(found, closed_form(senders, power_dbm))


def test_without_interference_each_cell_delivers_as_if_alone():
    found = delivered(load_scenario(), [0, 1, 2], [23.0] * 3, interference=False)

    assert_within_error(found, np.exp(-THETA / SNR.diagonal()))


def test_interference_follows_a_users_own_fading():
    example = Path(__file__).parents[2] / "examples/nakagami.py"
    scenario = load_scenario(channel=f"{example}:Nakagami")
    faded = make_channel(scenario).fading(np.random.default_rng(1), (400_000, 3, 3)) * SNR
    signal = faded.diagonal(axis1=1, axis2=2)
    expected = np.mean(signal >= THETA * (1 + faded.sum(axis=1) - signal), axis=0)

    assert_within_error(delivered(scenario, [0, 1, 2], [23.0] * 3), expected)
    assert abs(expected - closed_form([0, 1, 2], [23] * 3)).max() > 0.04


@pytest.mark.parametrize("senders", [[0, 1, -1], [0, 1, 2]])
def test_the_harm_of_a_sender_is_the_worth_that_the_others_lose(senders):
    worth, powers = np.array([5.0, 7, 11]), np.array([17.0, 23])
    alone = np.exp(-THETA / SNR.diagonal())
    polls = Polls(np.array([senders]), np.full((1, 3), 23.0))

    suffered, harm = radio_of(load_scenario()).coupling(polls, (worth * alone)[None], powers)

    for at, power in enumerate(powers):
        before, after = (closed_form([0, 1, third], [23, 23, power]) for third in (-1, 2))
        assert harm[0, 2, at].sum() == pytest.approx((worth * (before - after))[:2].sum())
        assert survival(suffered)[0, 2, at] * closed_form([2], [power] * 3)[2] == pytest.approx(
            after[2]
        )
