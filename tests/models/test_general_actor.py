import torch

from dtmarl import load_scenario
from dtmarl.models.placement.actors.auction import seat_prices
from dtmarl.models.placement.critics.cost_to_go import QuadraticCost
from dtmarl.network.simulator import Simulator
from dtmarl.objective.cost import deployment_cost
from dtmarl.policies.learned.policy import LearnedPolicy
from dtmarl.training.task import build_method


def test_prices_send_the_twins_who_mind_least_to_other_hosts():
    bids = torch.tensor([[[9.0, 5, 2, 1], [0, 0, 0, 0], [-1, -1, -1, 0.5]]])
    price = seat_prices(bids, torch.zeros(1, 3, 1), torch.tensor([[2.0, 1, 4]]), steps=6)
    assert (bids - price).argmax(1).tolist() == [[0, 0, 1, 2]]
    assert price[0, 2] == 0


def test_a_twins_marginal_cost_to_go_is_the_change_in_the_whole():
    torch.manual_seed(0)
    cost = QuadraticCost(torch.rand(1), torch.rand(1, 3, 5), torch.rand(1, 3, 5))
    twin = torch.rand(1, 3, 5).softmax(1)
    options = twin[:, None].repeat(1, 3, 1, 1)
    options[..., 2] = torch.eye(3)
    assert torch.allclose(cost.of(options).diff(), cost.marginal(twin)[..., 2].diff(), atol=1e-5)


def test_best_of_n_selection_costs_no_more_by_the_built_in_cost(settings):
    """A new general critic is the built-in cost."""
    torch.manual_seed(0)
    actor = build_method(settings("scenario.energy_weight=0.1")).networks().actor
    scenario = load_scenario(devices=12, stations=5)
    snapshot = Simulator.for_episodes(scenario, 0, range(30)).snapshot

    def costs(candidates):
        actor.settings = actor.settings.replace(candidates=candidates)
        decided = LearnedPolicy(actor, scenario).decide(snapshot)
        return deployment_cost(scenario, snapshot, decided).total

    alone, selected = costs(1), costs(6)
    assert (selected <= alone * (1 + 1e-5)).all() and selected.mean() < 0.95 * alone.mean()
