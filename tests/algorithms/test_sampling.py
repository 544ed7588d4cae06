import numpy as np
import pytest
import torch
from torch.nn.utils import parameters_to_vector

from dtmarl import Deployment, UserError, deployment_cost
from dtmarl.algorithms.common.optimizers import Muon
from dtmarl.algorithms.common.replay import Replay
from dtmarl.algorithms.placement.experience import Experience
from dtmarl.algorithms.placement.maddpg import StructuredMaddpg
from dtmarl.algorithms.placement.mappo import StructuredMappo
from dtmarl.algorithms.placement.rollout import Exploration, play
from dtmarl.models.placement.actors.network import Actor
from dtmarl.network.deployment import check_feasible
from dtmarl.network.simulator import Simulator
from dtmarl.training.task import task_of

MIX = ("mix.devices=[6,40]", "mix.stations=[2,9]", "mix.area_m=[400,900]")


def sample(run, scenario=None, episodes=3, slots=2, draws=(2, 3), seed=0):
    torch.manual_seed(0)
    simulator = Simulator.for_episodes(scenario or run.scenario, seed, range(episodes))
    exploration = Exploration(*draws, 1.0, 0.0, keep_next=True, keep_draws=True)
    return play(Actor(run.algo.actor), simulator, slots, exploration, np.random.default_rng(seed))


def test_every_try_is_feasible_and_priced_by_the_cost_function(settings):
    run = settings("scenario=mobile", "scenario.capacity=3")
    batch = sample(run)

    for index in range(6):
        tried = Deployment(
            *(getattr(batch.actions, k)[:, index] for k in ("hosts", "access", "twin"))
        )
        check_feasible(tried, batch.snapshot)
        cost = deployment_cost(run.scenario, batch.snapshot, tried).total
        assert batch.actions.cost[:, index] == pytest.approx(cost)
    assert len(np.unique(batch.actions.cost[0])) > 1
    assert (batch.next_snapshot.twin_at == batch.actions.twin[:, 0]).all()


def test_choices_are_drawn_as_often_as_their_recorded_probabilities_say(settings):
    draws = sample(settings(), episodes=1, slots=1, draws=(4000, 1)).draws
    first_station = draws.willing[0, :, 0]
    assert first_station.mean() == pytest.approx(
        np.exp(draws.willing_log_p[0, first_station, 0][0]), abs=0.03
    )

    draws = sample(settings(), episodes=1, slots=1, draws=(1, 4000)).draws
    wanted, log_p = draws.wanted[0, :, 0, 0], draws.wanted_log_p[0, :, 0, 0]
    for station in np.unique(wanted):
        chance = np.exp(log_p[wanted == station][0])
        assert (wanted == station).mean() == pytest.approx(chance, abs=0.03)


def test_a_mix_stays_within_its_ranges_and_varies(settings):
    run = settings(*MIX, "mix.devices_per_station=[3,5]", "mix.capacity_factor=[1,2]")
    rng = np.random.default_rng(0)
    drawn = [run.mix.draw(run.scenario, rng) for _ in range(200)]

    assert len({(each.devices, each.stations) for each in drawn}) > 30
    for each in drawn:
        assert 6 <= each.devices <= 40
        assert each.devices / 5 - 0.5 <= each.stations <= max(2, each.devices / 3 + 0.5)
        assert 400 <= each.area_width_m == each.area_height_m <= 900
        assert 1 <= each.capacity_factor <= 2


def test_uneven_capacities_keep_the_total(settings):
    run = settings("mix.uneven_share=0.5")
    rng = np.random.default_rng(0)
    drawn = [run.mix.draw(run.scenario, rng).capacities for _ in range(100)]

    assert {sum(each) for each in drawn} == {24}
    assert 30 < drawn.count((8, 8, 8)) < 70
    assert any(0 in each for each in drawn)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["mix.devices=[40,6]"], r"must be \[low, high\]"),
        (["mix.devices=[6,400]", "scenario.capacity=5"], "too little capacity"),
        (["mix.capacity_factor=[0.5,2]"], "mix.capacity_factor"),
        (["algo=ippo", "mix.devices=[6,40]"], "fixed size"),
    ],
)
def test_an_impossible_mix_is_refused_before_training(settings, overrides, message):
    with pytest.raises(UserError, match=message):
        settings(*overrides)


def test_replay_forgets_the_oldest_shards_and_batches_one_size_at_a_time(settings):
    run = settings()
    replay = Replay(states=12)
    for devices in (4, 5, 6):
        replay.add_round([sample(run, run.scenario.replace(devices=devices)).to_arrays()])
    restored = Replay(states=12)
    restored.restore(replay.to_arrays())

    method = StructuredMaddpg(task_of(run), run.algo, None)
    ours, theirs = (
        [Experience.from_arrays(method.draw(each, 0, np.random.default_rng(s))) for s in range(20)]
        for each in (replay, restored)
    )

    assert {batch.snapshot.devices for batch in ours} == {5, 6}
    assert all((a.actions.cost == b.actions.cost).all() for a, b in zip(ours, theirs, strict=True))


def test_stacked_muon_takes_the_steps_of_torchs_own():
    torch.manual_seed(0)
    gradients = torch.randn(3, 3, 12, 6)
    ours, theirs = ([torch.zeros(12, 6, requires_grad=True) for _ in range(3)] for _ in range(2))
    optimizers = (
        Muon([{"params": ours, "lr": 0.1}], weight_decay=3.0),
        torch.optim.Muon(theirs, lr=0.1, momentum=0.9, weight_decay=3.0),
    )
    for step in gradients:
        for weights, optimizer in zip((ours, theirs), optimizers, strict=True):
            for weight, gradient in zip(weights, step, strict=True):
                weight.grad = gradient.clone()
            optimizer.step()

    assert torch.stack(ours).abs().max() > 0.1
    torch.testing.assert_close(torch.stack(ours), torch.stack(theirs), atol=0.01, rtol=0)


@pytest.mark.parametrize("general", ["false", "true"])
@pytest.mark.parametrize(
    ("algo", "kind"), [("maddpg", StructuredMaddpg), ("mappo", StructuredMappo)]
)
def test_a_negative_iteration_trains_the_critic_alone(settings, algo, kind, general):
    keys = ("scenario=mobile", "algo.episode_slots=2", "algo.states_per_round=8")
    run = settings(f"algo={algo}", f"algo.actor.general={general}", *keys)
    method = kind(task_of(run), run.algo, None)
    module = method.networks()
    optimizers, rng = method.optimizers(module), np.random.default_rng(0)
    replay = Replay(states=0)
    replay.add_round([method.sample(module, None, 2**32 - 1, 0, None).arrays])

    def update(iteration):
        def backward(networks):
            module.zero_grad()
            batch = method.draw(replay, iteration, rng)
            terms = method.losses(module, batch, networks, iteration, rng)
            sum(term for _, term in terms).backward()
            return {name: term.item() for name, term in terms}

        return method.update(module, optimizers, backward, iteration)

    def state_of(network):
        """Its trained weights, and all that the optimisers keep for them."""
        weights = [each for each in network.parameters() if each.requires_grad]
        kept = [each.state.get(weight, {}) for each in optimizers.values() for weight in weights]
        tensors = [*weights, *(each for state in kept for each in state.values())]
        return torch.cat([each.detach().flatten() for each in tensors])

    assert "actor_loss" in update(0)  # the actor now has momentum, which must not move it
    actor, critic = state_of(module.actor), parameters_to_vector(module.critic.parameters())

    assert "actor_loss" not in update(-1)

    assert torch.equal(state_of(module.actor), actor)
    assert not torch.equal(parameters_to_vector(module.critic.parameters()), critic)
