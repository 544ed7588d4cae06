"""The local actor really is local."""

from dataclasses import fields, replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from dtmarl import load_scenario, make_policy
from dtmarl.env.actions import to_deployment
from dtmarl.env.neighbourhood import Neighbourhood
from dtmarl.models.placement.actors.local.actor import LocalActor, LocalActorSettings
from dtmarl.models.placement.actors.local.messages import Inbox
from dtmarl.models.placement.actors.local.view import Devices, Stations
from dtmarl.network.deployment import check_feasible
from dtmarl.network.geometry import distances_m
from dtmarl.network.simulator import Simulator
from dtmarl.objective.cost import deployment_cost
from dtmarl.policies.heuristics.simple import NearestPolicy
from dtmarl.policies.learned.policy import LearnedPolicy

LAYOUT = {"host_width": 8, "host_rounds": 2, "bid_width": 8, "bid_rounds": 2, "range_m": 3000.0}


def new_actor(**keys):
    torch.manual_seed(0)
    return LocalActor(LocalActorSettings(**LAYOUT | {"reports": 3, "neighbours": 2} | keys))


def second_slot(scenario, seed=0):
    simulator = Simulator.for_episodes(scenario, seed, [0])
    simulator.step(NearestPolicy().decide(simulator.snapshot))
    return simulator.snapshot


def decide(actor, scenario, snapshot):
    around = Neighbourhood.of(snapshot, actor.settings, scenario.actions_carry_over)
    with torch.no_grad():
        return around, *actor.decide(scenario, snapshot, around)


class Station:
    """It holds a copy of its own observation, the weights, and nothing else."""

    def __init__(self, actor, observation):
        self.program, self.action = actor.program(observation), None
        self.outbox = next(self.program)

    def receive(self, inbox):
        try:
            self.outbox = self.program.send(inbox)
        except StopIteration as end:
            self.action = end.value


def observation_of(b, everyone):
    links, hops = everyone.link_owner == b, everyone.hop_owner == b
    rows = dict.fromkeys(("clock", "capacity", "host_cost", "identity"), slice(b, b + 1))
    rows |= dict.fromkeys(("hop_owner", "hop_km"), hops)
    own = {name: each[rows.get(name, links)].clone() for name, each in vars(everyone).items()}
    return Stations(**own | {name: 0 * own[name] for name in ("link_owner", "hop_owner")})


@torch.no_grad()
def act_separately(actor, scenario, snapshot):
    """Returns the deployment, and the bytes that a station sent on average."""
    around = Neighbourhood.of(snapshot, actor.settings, scenario.actions_carry_over)
    view, reports = actor.observe(scenario, snapshot).local, around.reports[0]
    everyone, numbers = view.stations(), range(snapshot.stations)
    stations = [Station(actor, observation_of(b, everyone)) for b in numbers]
    devices = [
        Devices(*(getattr(view.devices(), each.name)[k : k + 1] for each in fields(Devices)))
        for k in range(snapshot.devices)
    ]
    links = [list(zip(*np.nonzero(reports == b), strict=True)) for b in numbers]
    heard = [[each for each in around.neighbours[0, b] if each >= 0] for b in numbers]

    def by_device(rows):
        received = torch.zeros(*reports.shape, rows[0].shape[1])
        for own_links, own_rows in zip(links, rows, strict=True):
            for link, row in zip(own_links, own_rows, strict=True):
                received[link] = row
        return received

    sent = 0
    while stations[0].action is None:
        outboxes = [each.outbox for each in stations]
        received = by_device([each.to_devices for each in outboxes])
        answers = [
            outboxes[0].reply(device, received[k : k + 1]) for k, device in enumerate(devices)
        ]
        for b, station in enumerate(stations):
            from_devices = torch.cat(answers)[reports == b]
            notes = outboxes[b].to_neighbours
            if notes is not None:
                notes = torch.cat([notes[:0], *(outboxes[each].to_neighbours for each in heard[b])])
                sent += notes.nbytes
            sent += outboxes[b].to_devices.nbytes
            station.receive(Inbox(from_devices, notes))
    scores, bids = zip(*(each.action for each in stations), strict=True)
    sent += sum(each.nbytes for each in bids)
    action = around.joint_action(
        snapshot, torch.cat(scores)[None].numpy(), by_device(bids)[None].numpy()
    )
    return to_deployment(action, snapshot.capacity), sent / snapshot.stations


@pytest.mark.parametrize("case", ["shipped", "mobile", "general", "idle stations"])
def test_separate_stations_reach_the_batched_networks_deployment(case):
    devices = 2 if case == "idle stations" else 30
    scenario = load_scenario("mobile" if case == "mobile" else "paper", devices=devices, stations=9)
    if case == "shipped":
        actor = make_policy("pretrained_local", scenario).network
    else:
        actor = new_actor(general=True, labelled=(30, 9)) if case == "general" else new_actor()
    snapshot = second_slot(scenario)
    batched = LearnedPolicy(actor, scenario).decide(snapshot)
    separate, sent_bytes = act_separately(actor, scenario, snapshot)
    for name in ("hosts", "access", "twin"):
        assert (getattr(separate, name) == getattr(batched, name)).all()
    assert batched.sent_bytes[0] == pytest.approx(sent_bytes)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(["paper", "mobile"]), st.booleans())
def test_nothing_beyond_a_stations_reach_changes_its_action(seed, preset, general):
    actor = new_actor(reports=2, host_rounds=1, bid_rounds=1, general=general)
    scenario = load_scenario(preset, devices=150, stations=60, area_width_m=15e3, area_height_m=300)
    rng, before = np.random.default_rng(seed), second_slot(scenario, seed)
    before = replace(before, twin_at=distances_m(before.device_xy_m, before.station_xy_m).argmin(2))
    around, score, bids, _ = decide(actor, scenario, before)

    # Each of the three exchanges carries news one step further.
    b = before.station_xy_m[0, :, 0].argmin()
    reach = np.arange(60) == b
    for _ in range(3):
        is_heard = reach[around.reports[0]].any(1)
        reach[np.r_[around.reports[0, is_heard].flat, around.neighbours[0, reach].flat]] = True
    assert 1 < reach.sum() < 40

    def changed(values, is_near):
        is_near = is_near.reshape(1, -1, *[1] * (values.ndim - 2))
        return np.where(is_near, values, values * rng.uniform(1, 3, values.shape))

    is_link = (around.reports[0, :, :, None] == np.arange(60)).any(1) & is_heard[:, None]
    edge_m = 2 * before.station_xy_m[0, reach, 0].max() + 1e3
    stays, is_left = before.device_xy_m[0, :, 0] < edge_m, before.station_xy_m[0, :, 0] < edge_m
    after = replace(
        before,
        station_xy_m=changed(before.station_xy_m, is_left),
        device_xy_m=changed(before.device_xy_m, stays | is_heard),
        cpu_hz=changed(before.cpu_hz, reach),
        capacity=before.capacity + 5 * ~reach,
        history_bits=changed(before.history_bits, is_heard),
        update_bits=changed(before.update_bits, is_heard),
        device_velocity_mps=changed(before.device_velocity_mps, is_heard),
        rate_bps=np.where(is_link, before.rate_bps, 7 * before.rate_bps),
    )
    # K and B change too: a device and a station are added, far away.
    grown = {
        name: np.concatenate([each, each[:, -1:] + 1e6 * name.endswith("xy_m")], 1).astype(
            each.dtype
        )
        for name, each in after.arrays().items()
    }
    grown["twin_at"][0, -1] = 60
    grown["rate_bps"] = np.pad(grown["rate_bps"], [(0, 0), (0, 0), (0, 1)], constant_values=1e7)
    _, new_score, new_bids, _ = decide(actor, scenario, type(after)(**grown))
    own = around.reports == b
    assert new_score[0, b] == pytest.approx(score[0, b], abs=1e-5)
    assert new_bids[:, :-1][own] == pytest.approx(bids[own], abs=1e-4)
    assert new_score[0, :-1][~reach] != pytest.approx(score[0, ~reach], abs=1e-3)


@pytest.mark.parametrize("keys", [{"reports": 1}, {"neighbours": 0}, {"neighbours": 9}])
@pytest.mark.parametrize(("devices", "stations"), [(1, 1), (6, 1), (1, 12), (9, 2)])
def test_tiny_and_lopsided_networks_get_a_feasible_deployment(keys, devices, stations):
    scenario = load_scenario("mobile", devices=devices, stations=stations)
    snapshot = second_slot(scenario)
    check_feasible(
        LearnedPolicy(new_actor(general=True, **keys), scenario).decide(snapshot), snapshot
    )


def test_two_towns_far_apart_decide_as_each_would_alone():
    scenario = load_scenario(devices=15, stations=3)
    one, other = (second_slot(scenario, seed) for seed in (1, 2))
    far = replace(other, station_xy_m=other.station_xy_m + 5e4, device_xy_m=other.device_xy_m + 5e4)
    both = {name: np.concatenate([each, vars(far)[name]], 1) for name, each in vars(one).items()}
    both["twin_at"][:, 15:] += 3
    both["rate_bps"] = np.full((1, 30, 6), 10.0)
    both["rate_bps"][:, :15, :3], both["rate_bps"][:, 15:, 3:] = one.rate_bps, other.rate_bps
    both = type(one)(**both)
    policy = make_policy("pretrained_local", scenario)
    costs = [
        deployment_cost(scenario, each, policy.decide(each)).total for each in (both, one, other)
    ]
    assert costs[0] == pytest.approx((costs[1] + costs[2]) / 2)


def test_what_the_feasibility_rules_did_is_counted():
    scenario = load_scenario(devices=12, stations=4, capacity=5)
    actor, snapshot = new_actor(reports=1), second_slot(scenario)
    actor.hosts.think.second.bias.data[0] = -50  # no station wants to host
    decided = LearnedPolicy(actor, scenario).decide(snapshot)
    nearest = distances_m(snapshot.device_xy_m, snapshot.station_xy_m).argmin(2)
    assert decided.forced_hosts[0] == decided.hosts.sum() == 3
    assert decided.forced_twins[0] == 12

    actor.hosts.think.second.bias.data[0] = 50  # all do, and each twin asks for the nearest
    decided = LearnedPolicy(actor, scenario.replace(capacity=3)).decide(
        replace(snapshot, capacity=np.full((1, 4), 3))
    )
    assert decided.forced_hosts[0] == 0
    assert decided.forced_twins[0] == (np.bincount(nearest[0]) - 3).clip(0).sum() > 0
