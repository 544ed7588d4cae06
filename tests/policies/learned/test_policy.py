from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy
import torch

from dtmarl import UserError, deployment_cost, load_scenario
from dtmarl.models.placement.actors.network import Actor, ActorSettings
from dtmarl.models.placement.features import Features
from dtmarl.network.deployment import check_feasible
from dtmarl.network.simulator import Simulator
from dtmarl.policies.learned import policy as learned
from dtmarl.policies.learned.coverage import coverage_of
from dtmarl.policies.learned.file import SavedPolicy, read_policy, write_policy
from dtmarl.policies.learned.policy import LearnedPolicy, load_policy
from dtmarl.policies.registry import make_policy
from dtmarl.storage.tensor_file import read_tensors, write_tensors


@pytest.fixture
def actor():
    torch.manual_seed(0)
    return Actor(ActorSettings(host_width=8, host_rounds=2, bid_width=8, bid_rounds=2))


@pytest.fixture
def policy_file(actor, tmp_path):
    path = tmp_path / "policy.safetensors"
    write_policy(path, SavedPolicy(actor, coverage_of([load_scenario()]), (10, 10)))
    return path


def second_slots(scenario, episodes=4):
    simulator = Simulator.for_episodes(scenario, 0, range(episodes))
    simulator.step(make_policy("nearest", scenario).decide(simulator.snapshot))
    return simulator.snapshot


def mean_cost(policy, scenario, episodes, slots):
    simulator = Simulator.for_episodes(scenario, 0, range(episodes))
    costs = []
    for _ in range(slots):
        deployment = policy.decide(simulator.snapshot)
        costs.append(deployment_cost(scenario, simulator.snapshot, deployment).total)
        simulator.step(deployment)
    return np.mean(costs)


@pytest.mark.parametrize("name", ["paper", "mobile"])
@pytest.mark.parametrize(("devices", "stations"), [(1, 1), (1, 4), (7, 1), (3, 8), (120, 25)])
def test_one_actor_decides_for_any_size(actor, name, devices, stations):
    scenario = load_scenario(name, devices=devices, stations=stations)
    snapshot = second_slots(scenario)

    deployment = LearnedPolicy(actor, scenario).decide(snapshot)

    check_feasible(deployment, snapshot)
    assert np.isfinite(deployment_cost(scenario, snapshot, deployment).total).all()


def test_renumbering_stations_and_devices_renumbers_the_action(actor):
    scenario = load_scenario("mobile")
    snapshot = second_slots(scenario)
    rng = np.random.default_rng(0)
    b, k = rng.permutation(scenario.stations), rng.permutation(scenario.devices)
    shuffled = replace(
        snapshot,
        **{name: getattr(snapshot, name)[:, b] for name in ("station_xy_m", "cpu_hz", "capacity")},
        **{n: getattr(snapshot, n)[:, k] for n in ("device_xy_m", "history_bits", "update_bits")},
        rate_bps=snapshot.rate_bps[:, k][:, :, b],
        twin_at=np.argsort(b)[snapshot.twin_at[:, k]],
    )

    (score, _, bids), (new_score, _, new_bids) = (
        actor(Features.of(scenario, each)) for each in (snapshot, shuffled)
    )

    torch.testing.assert_close(new_score, score[:, b], atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(new_bids.exp(), bids[:, :, b][..., k].exp(), atol=1e-4, rtol=1e-4)


def test_a_large_batch_is_decided_as_its_snapshots_are_alone(actor, monkeypatch):
    scenario = load_scenario("mobile")
    snapshot, policy = second_slots(scenario, 5), LearnedPolicy(actor, scenario)
    alone = [policy.decide(snapshot[index]) for index in range(5)]
    monkeypatch.setattr(learned, "_LINKS_AT_ONCE", 200)

    together = policy.decide(snapshot)

    for name in ("hosts", "access", "twin"):
        assert (getattr(together, name) == np.concatenate([vars(d)[name] for d in alone])).all()


def test_an_untrained_actor_has_no_skill_built_in(actor):
    scenario = load_scenario()
    untrained = mean_cost(LearnedPolicy(actor, scenario), scenario, 16, 1)
    assert untrained > 1.3 * mean_cost(make_policy("greedy", scenario), scenario, 16, 1)


def test_a_policy_file_keeps_the_weights_and_the_settings(actor, policy_file):
    network = read_policy(policy_file).network
    assert network.settings == actor.settings
    torch.testing.assert_close(network.state_dict(), actor.state_dict(), atol=0, rtol=0)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content[:-9], "damaged"),
        (lambda content: content[:-1] + bytes([content[-1] ^ 1]), "checksum"),
        (lambda content: b"", "damaged"),
        (lambda content: safetensors.numpy.save({"x": np.zeros(1)}), "not a dtmarl policy file"),
    ],
)
def test_a_spoilt_policy_file_is_refused_by_name(policy_file, spoil, message):
    policy_file.write_bytes(spoil(policy_file.read_bytes()))
    with pytest.raises(UserError, match=f"policy.safetensors.*{message}"):
        read_policy(policy_file)


def test_a_policy_file_from_a_later_version_asks_for_an_upgrade(policy_file):
    header, weights = read_tensors(policy_file, "policy", 1)
    del header["format_version"]
    write_tensors(policy_file, "policy", 2, header, weights)
    with pytest.raises(UserError, match=r"format 2.*upgrade"):
        read_policy(policy_file)


def test_only_constants_outside_the_training_are_warned_of(policy_file, capsys):
    load_policy(policy_file, load_scenario(episode_slots=5, twin_cost=1))
    assert capsys.readouterr().err == ""

    load_policy(policy_file, load_scenario(server_cost=9))
    assert "server_cost=9 (trained for 2)" in capsys.readouterr().err


def test_the_policy_of_an_unfinished_run_is_warned_of(policy_file, capsys):
    write_policy(policy_file, replace(read_policy(policy_file), iterations=(4, 10)))
    load_policy(policy_file, load_scenario())
    assert "unfinished run: 4 of 10 iterations" in capsys.readouterr().err


def test_a_snapshot_of_an_untrained_size_is_warned_of_once(policy_file, capsys):
    policy = load_policy(policy_file, load_scenario())
    policy.decide(second_slots(load_scenario()))
    assert capsys.readouterr().err == ""

    for _ in range(2):
        policy.decide(second_slots(load_scenario(devices=20)))
    assert capsys.readouterr().err.count("devices=20 (trained for 50)") == 1


@pytest.mark.parametrize(("name", "slots"), [("paper", 1), ("mobile", 30)])
def test_the_shipped_policies_are_small_fit_their_scenarios_and_beat_greedy(name, slots, capsys):
    scenario = load_scenario(name)
    ours, greedy = (make_policy(spec, scenario) for spec in ("pretrained", "greedy"))

    assert capsys.readouterr().err == ""
    assert (learned._PRETRAINED / f"{name}.safetensors").stat().st_size < 2_000_000
    assert mean_cost(ours, scenario, 8, slots) < mean_cost(greedy, scenario, 8, slots)
