import copy
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from dtmarl.algorithms.placement.analytic_cost import AnalyticCost
from dtmarl.algorithms.placement.cost_to_go import td_loss
from dtmarl.algorithms.placement.host_sets import host_loss
from dtmarl.algorithms.placement.rollout import Exploration, play
from dtmarl.algorithms.placement.update import Update
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.critics.action_value import Critic
from dtmarl.models.placement.features import Features, GeneralFeatures
from dtmarl.network.simulator import Simulator


def update_of(run, batch, **networks):
    return Update(SimpleNamespace(**networks), run.algo, run.scenario, 0.9, 0.0, None, batch)


def experience(run, episodes=16, slots=2):
    torch.manual_seed(0)
    actor = Actor(run.algo.actor)
    simulator = Simulator.for_episodes(run.scenario, 0, range(episodes))
    exploration = Exploration(2, 2, 2.0, 0.2, keep_next=True, keep_draws=False)
    return actor, play(actor, simulator, slots, exploration, np.random.default_rng(0))


@pytest.mark.parametrize("scenario", ["paper", "mobile"])
def test_the_critic_at_probabilities_is_its_mean_over_all_joint_choices(settings, scenario):
    run = settings(f"scenario={scenario}", "scenario.devices=3", "scenario.stations=2")
    _, batch = experience(run, episodes=1)
    x = Features.of(run.scenario, batch.snapshot[1])
    critic = Critic(8)
    soft = torch.randn(1, 1, 2, 2, 3).softmax(3)
    picks = torch.tensor(list(product(range(2), repeat=6))).view(1, -1, 2, 1, 3)
    hard = torch.zeros(1, 64, 2, 2, 3).scatter_(3, picks, 1)
    chance = (hard * soft).sum(3).prod(3).prod(2)

    each = critic(x, torch.ones(1, 64, 2), hard, 0.9)

    assert each.std() > 0.1
    expected = critic(x, torch.ones(1, 1, 2), soft, 0.9).item()
    assert (chance * each).sum().item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("scenario", "differs"), [("paper", False), ("mobile", True)])
def test_tries_differ_in_their_future_only_under_rebuild_on_move(settings, scenario, differs):
    run = settings(f"scenario={scenario}")
    actor, batch = experience(run)
    next_snapshot = Features.of(run.scenario, batch.after_each_action())
    _, hosts, bids = actor(next_snapshot)

    value = Critic(8)(next_snapshot, hosts[:, None], bids[:, None].exp(), 0.6)

    assert (value.view(len(batch.snapshot), -1).std(1).max() > 1e-2) == differs


def test_the_analytic_critic_fits_the_costs_of_one_batch(settings):
    run = settings("scenario.transmit_power_dbm=50")  # an untrained actor then has no dead links
    actor, batch = experience(run)
    critic = Critic(16)
    update = update_of(run, batch, actor=actor, critic=critic)
    optimizer = torch.optim.Adam(critic.parameters(), 0.02)
    losses = []
    for _ in range(120):
        optimizer.zero_grad()
        ((_, loss),) = AnalyticCost().slot_cost_losses(update)
        loss.backward()
        optimizer.step()
        losses.append(loss.item())

    assert losses[0] > 0.1
    assert min(losses) < 0.03  # about the relative error


def test_the_td_loss_depends_on_the_target_critic_but_does_not_train_it_or_the_actor(settings):
    run = settings("scenario=mobile")
    actor, batch = experience(run)
    critic = Critic(8)
    target = copy.deepcopy(critic)

    def loss_under(target):
        update = update_of(run, batch, critic=critic, actor=actor, target_actor=actor)
        return td_loss(update, AnalyticCost().value(update, target, 0.9))

    loss = loss_under(target)
    loss.backward()

    assert critic.later.terms.weight.grad.abs().sum() > 0
    assert all(weight.grad is None for weight in (*target.parameters(), *actor.parameters()))
    assert loss_under(Critic(8)) != loss


@pytest.mark.parametrize(("priority", "is_corrected"), [([0.0, 3.0], True), ([3.0, 0.0], False)])
def test_a_host_that_ranks_below_a_better_station_loses_score(priority, is_corrected):
    scores = torch.tensor([[[2.0, -2.0]]], requires_grad=True)
    swap, preferred = torch.tensor([[[-1.0, 1.0]]]), torch.ones(1, 1)

    host_loss(torch.tensor([[priority]]), scores, swap, preferred).backward()

    assert (scores.grad[0, 0, 0] > 0 > scores.grad[0, 0, 1]) == is_corrected


@pytest.mark.parametrize("scenario", ["paper", "mobile"])
def test_the_untrained_general_critic_is_the_built_in_cost(settings, scenario):
    run = settings(f"scenario={scenario}", "scenario.transmit_power_dbm=60", "scenario.twin_cost=0")
    actor, batch = experience(run)
    actor.features = GeneralFeatures
    update = update_of(run, batch, actor=actor)
    x, (hosts, chosen, cost) = update.x, update.sampled

    torch.testing.assert_close(
        Critic(8, general=True).now(x, hosts, chosen), cost, rtol=1e-3, atol=0
    )
