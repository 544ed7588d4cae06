import numpy as np
import pytest

from dtmarl import load_scenario
from dtmarl.aoci.mdp import make_model
from dtmarl.aoci.source import symmetric
from dtmarl.network.channel import RayleighChannel
from dtmarl.network.interference import Radio
from dtmarl.network.seeding import Stream
from dtmarl.scheduling import schedulers
from dtmarl.scheduling.contention import P_S_GRID, make_index_table
from dtmarl.scheduling.links import Links
from dtmarl.scheduling.schedulers import SCHEDULERS, Index, MaxAge, RoundRobin
from dtmarl.scheduling.uplink import Rules, Uplink, best_devices

MODEL = make_model(symmetric(2, 0.5), 60, 60)


@pytest.fixture(scope="module")
def table():
    return make_index_table(MODEL, 12)


def play(table, links):
    """Who sends (T, S, N, K). An update needs an SNR of 1, so p_s is exp(-1 / SNR)."""
    scenario = load_scenario()
    bits = np.full(links.p_s.shape[1:], scenario.bandwidth_hz * scenario.slot_s)
    snr = -1 / np.log(links.p_s.clip(1e-320, 1 - 1e-16))[..., None].repeat(links.stations, 3)
    channel = RayleighChannel(scenario)
    radios = [Radio(scenario, channel, *each, bits) for each in zip(links.access, snr, strict=True)]
    addresses = [(0, Stream.EVALUATION, run) for run in range(len(bits))]
    uplink = Uplink(Rules(scenario, MODEL, 12), radios, addresses, copies=3)
    played = schedulers.play(uplink, [Index(table), RoundRobin(), MaxAge()], len(radios))
    return np.array([[each.sent for each in slot] for slot in played])


def test_no_station_ever_serves_two_devices_in_a_slot(table):
    rng = np.random.default_rng(0)
    # Equal links give ties, and the devices change stations in every slot.
    links = Links(rng.choice([0, 0.5, 1], (300, 4, 12)), rng.integers(3, size=(300, 4, 12)), 3)

    sending = play(table, links)

    at_station = links.access[:, None, ..., None] == np.arange(3)
    served = (sending[..., None] & at_station).sum(axis=3)
    assert served.max(axis=(0, 2, 3)).tolist() == [1] * len(SCHEDULERS)
    assert (served[:, 1:] == at_station.any(axis=3)).all()  # only index ever idles


def test_a_station_picks_its_first_best_device_unless_none_gains():
    score, access = np.array([[1.0, 3, 3, 0, -2, 2]]), np.array([[0, 0, 0, 1, 1, 3]])

    assert best_devices(score, access, 4).tolist() == [[1, -1, -1, 5]]


def test_each_scheduler_treats_a_dead_link_in_its_own_way(table):
    links = Links(np.tile([0.0, 1, 1], (90, 1, 1)), np.zeros((90, 1, 3), dtype=int), 1)

    by_index, in_turn, by_age = play(table, links)[:, :, 0].swapaxes(0, 1)

    assert by_index.any(axis=0).tolist() == [False, True, True]
    assert in_turn.argmax(axis=1).tolist() == [0, 1, 2] * 30
    assert by_age[:, 0].all()


def test_the_index_of_a_memoryless_source_is_the_price_at_which_two_thresholds_tie(table):
    # Equating the renewal costs of thresholds n and n + 1 gives n + q n (n - 1) / 2.
    n, q = np.arange(7, 20), P_S_GRID[-1] / 2

    assert table.whittle_index[n - 1, 0, 0, -1] == pytest.approx(n + q * n * (n - 1) / 2, rel=0.03)


def test_a_slot_has_a_price_only_where_devices_compete(table):
    access = np.array([[0, *[1] * 5, *[2] * 10]])

    alone, busy, crowded = table.best_levels(np.full((1, 16), 0.9), access, 3)[0]

    assert 0 == alone < busy < crowded
