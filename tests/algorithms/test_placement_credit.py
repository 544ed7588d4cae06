"""Credit over several slots: targets worked out on paper, and a case that needs planning."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

import dtmarl
from dtmarl.algorithms.placement.analytic_cost import AnalyticCost
from dtmarl.algorithms.placement.cost_to_go import host_set_td_loss, td_loss
from dtmarl.algorithms.placement.experience import SampledActions
from dtmarl.algorithms.placement.learned_cost import LearnedCost
from dtmarl.algorithms.placement.mappo import returns_of
from dtmarl.algorithms.placement.update import Update
from dtmarl.models.placement.critics.action_value import Critic
from dtmarl.models.placement.critics.cost_to_go import QuadraticCost
from dtmarl.models.placement.features import Features
from dtmarl.network.simulator import Simulator

# The worked examples have one device, two open hosts 1 km apart, and two actions: its twin goes to
# host 0, or to host 1. One unit of cost is 2 in this slot and 4 in the next.
DISCOUNT = 0.5
HOSTS = torch.ones(2, 2)
BIDS = torch.tensor([[1.0, 0], [1, 0], [1, 0], [0, 1]]).view(2, 2, 2, 1).log()


class Fixed(torch.nn.Module):
    """A head that gives these values, and this marginal cost of the twin at each host."""

    def __init__(self, values, marginal=(0, 0)):
        super().__init__()
        self.values, self.marginal = torch.tensor(values).float(), torch.tensor(marginal).float()

    def forward(self, x, *_):
        return self.values.view(len(x.unit), -1)

    def given_hosts(self, x, hosts):
        regret = self.marginal.view(1, 2, 1).expand(len(hosts), 2, 1)
        return QuadraticCost(torch.zeros(len(hosts)), regret, torch.zeros_like(regret))


class TargetActor:
    def __call__(self, x):
        return None, HOSTS, BIDS

    def bid(self, x, hosts):
        return BIDS


def features(unit):
    pair, device = torch.ones(1, 2, 1), torch.ones(1, 1, 1)
    return Features(
        carries_over=True,
        unit=torch.tensor([unit]),
        radio=torch.tensor([[[1.0], [2.0]]]),
        compute=torch.tensor([[[2.0], [4.0]]]),
        size=device,
        backhaul_per_km=4 * device,
        update_share=0.5 * device,
        here=0 * pair,
        kept=pair,
        distance_km=pair,
        hop_km=1 - torch.eye(2)[None],
        speed=torch.ones(1, 2),
        capacity=torch.ones(1, 2),
        host_cost=torch.zeros(1, 1),
        twin_cost=torch.zeros(1, 1),
    )


def critic_of(now, cost_to_go, marginal=(0, 0)):
    critic = Critic(4)
    critic.now, critic.later = Fixed(now), Fixed(cost_to_go, marginal)
    return critic


def update_of(critic, target_critic=None):
    """The two actions cost 3 and 5 in this slot."""
    twin, cost = np.array([[[0], [1]]]), np.array([[3.0, 5.0]])
    batch = SimpleNamespace(
        snapshot=features(2.0),
        after_each_action=lambda: features(4.0).repeat(2),
        actions=SampledActions(np.ones((1, 2, 2), bool), 0 * twin, twin, cost),
    )
    module = SimpleNamespace(
        actor=SimpleNamespace(observe=lambda scenario, snapshot: snapshot),
        critic=critic,
        target_actor=TargetActor(),
        target_critic=target_critic,
    )
    settings, scenario = SimpleNamespace(overflow_cost=8.0), SimpleNamespace(discount=DISCOUNT)
    return Update(module, settings, scenario, DISCOUNT, 0.0, None, batch)


def test_q_is_this_slots_cost_plus_the_discounted_cost_to_go():
    critic = critic_of(now=[1, 3], cost_to_go=[10, 20])

    q = critic(features(2.0), HOSTS[None], BIDS[None].exp(), DISCOUNT)

    assert q.tolist() == [[1 + 5, 3 + 10]]


@pytest.mark.parametrize("model", [AnalyticCost(), LearnedCost()], ids=["analytic", "learned"])
@pytest.mark.parametrize("head", ["plain", "host set"])
@pytest.mark.parametrize(("predicted", "loss"), [([12, 26], 0), ([0, 14], 0), ([26, 12], 11.5)])
def test_maddpgs_cost_to_go_is_fitted_to_the_next_states_q(model, head, predicted, loss):
    """The next states' Q is [1, 3] + 0.5 [10, 20] = [6, 13], or [12, 26] in this slot's units.

    Only the difference counts. Reversed, each is off by 14, and the Huber loss is 14 - 5 / 2.
    """
    target = critic_of(now=[1, 3], cost_to_go=[10, 20])
    update = update_of(critic_of([0, 0], predicted), target)
    value = model.value(update, target, DISCOUNT)

    found = td_loss(update, value) if head == "plain" else host_set_td_loss(update, value, False)

    assert found.item() == pytest.approx(loss)


@pytest.mark.parametrize(
    ("next_marginal", "target"),
    [
        pytest.param([8, 2], [2 * 5.25, 2 * 6], id="it stays at either host"),
        pytest.param([8, 20], [2 * 5.25, 2 * 9], id="it leaves host 1"),
    ],
)
def test_a_twins_cost_to_go_is_fitted_to_the_better_of_staying_and_moving(next_marginal, target):
    """A rebuild costs 1 + 4 = 5 at host 0 and 4 + 16 = 20 at host 1, and staying a quarter.

    With half of [8, 2] added, staying costs [5.25, 6], and the best move 5 + 4 = 9. With half of
    [8, 20], staying costs [5.25, 15], and the best move still 9. The change of units doubles these.
    """
    target_critic = critic_of([0, 0], [0, 0], next_marginal)

    def loss(predicted):
        update = update_of(critic_of([0, 0], [0, 0], predicted), target_critic)
        value = AnalyticCost().value(update, target_critic, DISCOUNT)
        return host_set_td_loss(update, value, per_twin=True).item()

    assert loss(target) == pytest.approx(0, abs=1e-6)
    assert loss(target[::-1]) > 1


def test_mappos_return_is_the_cost_plus_the_next_states_discounted_value():
    """V is [1, 2] a slot, over a horizon of 2 slots and in units of 4: [8, 16]."""
    returns = returns_of(update_of(lambda x: torch.tensor([1.0, 2.0])), horizon=2.0)

    assert returns.tolist() == [[(3 + 0.5 * 8) / 2, (5 + 0.5 * 16) / 2]]


@pytest.mark.parametrize(("predicted", "loss"), [([4, 8], 0), ([8, 4], 1.6)])
def test_mappos_cost_to_go_is_fitted_to_the_return_beyond_this_slot(predicted, loss):
    """([3.5, 6.5] - [1.5, 2.5]) / 0.5 = [4, 8]. Reversed, the Huber loss is 4^2 / (2 x 5)."""
    update = update_of(critic_of(now=[1.5, 2.5], cost_to_go=predicted))
    returns = torch.tensor([[[3.5], [6.5]]])

    losses = dict(LearnedCost().mappo_critic_losses(update, torch.tensor(0.0), returns))

    assert losses["critic_loss"].item() == pytest.approx(loss)


# Building the twins is much quicker on two servers than on one. Their updates are tiny, so from
# then on the second server is only an expense, but one slot of it is cheaper than moving its twins.
TRAP = {
    "devices": 4,
    "stations": 2,
    "capacity": 4,
    "area_width_m": 100,
    "area_height_m": 100,
    "transmit_power_dbm": 40,
    "cpu_min_hz": 5e9,
    "cpu_max_hz": 5e9,
    "history_min_bits": 32e6,
    "history_max_bits": 32e6,
    "update_min_bits": 1e5,
    "update_max_bits": 1e5,
    "server_cost": 0.75,
    "episode_slots": 40,
}


def episode_costs(policy, scenario, play_slot):
    """The mean cost of each slot."""
    simulator = Simulator.for_episodes(scenario, 0, range(16))
    decide = dtmarl.make_policy(str(policy), scenario).decide
    slots = range(scenario.episode_slots)
    return np.array([play_slot(simulator, decide(simulator.snapshot)).total.mean() for _ in slots])


@pytest.mark.usefixtures("local_ray")
@pytest.mark.parametrize("algo", ["maddpg", "mappo"])
def test_training_pays_more_at_first_to_save_in_later_slots(algo, tmp_path, play_slot):
    """`exact` takes each slot's cheapest deployment, and so keeps both servers for ever."""
    own = {
        "maddpg": {"episode_slots": 3, "critic_warmup": 50},
        "mappo": {"episode_slots": 2, "host_draws": 4, "bid_draws": 2},
    }[algo]
    scenario = dtmarl.load_scenario("mobile", **TRAP, discount=0.95)
    run = dtmarl.train(
        f"algo={algo}",
        *(f"algo.{key}={value}" for key, value in own.items()),
        *("algo.actor.bid_rounds=2", "algo.states_per_round=64", "runners=0"),
        iterations=200 if algo == "maddpg" else 300,
        evaluation={"episodes": 2, "slots": 2},
        scenario=scenario,
        out=tmp_path / "run",
    )

    learned, myopic = (episode_costs(each, scenario, play_slot) for each in (run.folder, "exact"))

    assert learned[:2].sum() > myopic[:2].sum()
    assert learned.mean() < 0.72 * myopic.mean()  # about 0.59; 0.8 or more if trained at discount 0
