"""Each algorithm's targets, against numbers worked out on paper.

The discount is 0.5 and nothing is standardised. Every network gives a constant.
"""

import math
from pathlib import Path

import numpy as np
import pytest
import torch

from dtmarl.algorithms.common.replay import Replay
from dtmarl.algorithms.common.rollout import with_n_step_returns
from dtmarl.algorithms.registry import method_for
from dtmarl.api.settings import load_settings
from dtmarl.env.guarded import EnvPool
from dtmarl.training.settings import TrainSettings
from dtmarl.training.task import task_of

MATD3 = f"{Path(__file__).parents[2]}/examples/matd3.py:Matd3"


def episode(rewards, terminates=False):
    """Both agents always take choice 0, and earn the same. Each step has its own observation."""
    steps = len(rewards)
    acts = np.float32([[1, 1]] * steps + [[0, 0]])
    terminated = np.zeros_like(acts)
    terminated[steps - 1] = terminates
    return {
        "observation": np.tile(np.eye(4, dtype=np.float32)[: steps + 1], 2),
        "action": np.float32([[1, 0, 1, 0]] * steps + [[0] * 4]),
        "acts": acts,
        "present": acts if terminates else np.ones_like(acts),
        "reward": np.float32([[each, each] for each in [*rewards, 0]]),
        "terminated": terminated,
    }


def set_output(network, values):
    *_, last = (each for each in network.modules() if isinstance(each, torch.nn.Linear))
    last.weight.data.zero_()
    last.bias.data[:] = torch.as_tensor(values)


@pytest.fixture
def built(games):
    def build(algo, *keys):
        common = (f"env.factory={games('Patience')}", "algo.discount=0.5", "algo.standardise=false")
        run = load_settings("train", TrainSettings, [f"algo={algo}", *common, *keys])
        task = task_of(run)
        with EnvPool(task.source) as envs:
            method = envs.watch(lambda: method_for(task, run.algo, envs))
        return method, method.networks()

    return build


def first_step(method, algorithm, shard):
    """A batch that holds only the episode's first step."""
    replay = Replay(100)
    replay.add_round(method.receive(algorithm, [shard]))
    drawn = method.draw(replay, 0, np.random.default_rng(0))
    is_first = drawn["observation"][:, 0] == 1
    return method.batch(algorithm, {name: each[is_first] for name, each in drawn.items()})


def test_n_step_sums_are_discounted_and_stop_at_the_episodes_end():
    both = [episode([1, 2, 4], terminates=True), episode([8])]
    shard = {name: np.concatenate([each[name] for each in both]) for name in both[0]}

    found = with_n_step_returns(shard, 2, 0.5)

    assert found["reward"][:, 0].tolist() == [1 + 2 / 2, 2 + 4 / 2, 4, 0, 8, 0]
    assert found["ahead"].tolist() == [2, 2, 1, 0, 1, 0]
    assert found["terminated"][:, 0].tolist() == [0, 1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("n_step", "terminates", "y"),
    [(1, False, 1 + 8 / 2), (2, False, 1 + 2 / 2 + 8 / 4), (1, True, 1 + 8 / 2), (2, True, 2)],
)
def test_maddpg_bootstraps_from_its_target_critic(built, n_step, terminates, y):
    method, maddpg = built("maddpg", f"algo.n_step={n_step}")
    set_output(maddpg.critic, -1)
    set_output(maddpg.target_critic, 8)

    batch = first_step(method, maddpg, episode([1, 2], terminates))

    assert maddpg.critic_loss(batch, None).item() == pytest.approx((-1 - y) ** 2)


def test_the_examples_target_takes_the_lower_critic(built):
    method, matd3 = built(MATD3, "algo.n_step=1")
    for network, value in zip([*matd3.critics, *matd3.target_critics], [0, -1, 8, 6], strict=True):
        set_output(network, value)

    loss = matd3.critic_loss(first_step(method, matd3, episode([1, 2])), None)

    assert loss.item() == pytest.approx((0 - 4) ** 2 + (-1 - 4) ** 2)  # y = 1 + 6 / 2


def test_masacs_target_adds_the_entropy_to_the_lower_critic(built):
    method, masac = built("masac", "algo.temperature=2")
    for network, value in zip([*masac.critic, *masac.target_critic], [0, -1, 6, 8], strict=True):
        set_output(network, value)
    set_output(masac.actor, 0)  # both choices are as likely, so the entropy is log 2

    loss = masac.critic_loss(first_step(method, masac, episode([1, 2])), None)

    y = 1 + (6 + 2 * math.log(2)) / 2
    assert loss.item() == pytest.approx((0 - y) ** 2 + (-1 - y) ** 2)


def test_masacs_density_on_a_box_is_that_of_a_gaussian_under_tanh(built):
    _, masac = built("masac", "env.kwargs.box=true")
    set_output(masac.actor, [0.3, -0.7])
    draw = masac.draw(torch.zeros(5, 8))

    normal = torch.distributions.Normal(0.3, math.exp(-0.7))
    policy = torch.distributions.TransformedDistribution(
        normal, torch.distributions.TanhTransform()
    )
    torch.testing.assert_close(draw.entropy, -policy.log_prob(draw.actions), atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("mixer", "q", "next_q"),
    [("none", -1, 6), ("sum", -2, 12), ("qmix", 3 * (-4 + 5) + 1, 3 * (24 + 5) + 1)],
)
def test_qmix_values_the_trained_networks_choice_with_its_target(built, mixer, q, next_q):
    method, qmix = built("qmix", f"algo.mixer={mixer}", "algo.mixer_width=1", "algo.n_step=1")
    set_output(qmix.actor, [-1, 0])  # it prefers choice 1,
    set_output(qmix.target_actor, [9, 6])  # which the target values lower
    if mixer == "qmix":
        for each in (qmix.hypernetwork, qmix.target_hypernetwork):
            set_output(each, [2, -2, 5, -3, 1])  # W1, b1, w2 and b2; weights lose their signs

    loss = qmix.td_loss(first_step(method, qmix, episode([1, 2])), None)

    assert loss.item() == pytest.approx((q - (1 + next_q / 2)) ** 2)


@pytest.mark.parametrize(("terminates", "last_delta"), [(False, 4 + 2 / 2 - 2), (True, 4 - 2)])
def test_mappos_advantages_are_the_discounted_sums_of_td_errors(built, terminates, last_delta):
    method, mappo = built("mappo", "algo.gae_lambda=0.5")
    set_output(mappo.critic, 2)

    (kept,) = method.receive(mappo, [episode([0, 3, 4], terminates)])

    second = (3 + 2 / 2 - 2) + last_delta / 4
    advantage = np.array([(0 + 2 / 2 - 2) + second / 4, second, last_delta])
    assert kept["target"][:, 0] == pytest.approx(2 + advantage)
    assert kept["advantage"][:, 0] == pytest.approx(
        (advantage - advantage.mean()) / advantage.std()
    )


@pytest.mark.parametrize(
    "keys",
    [
        [],
        ["algo.critic=independent"],
        ["algo.critic_per_agent=true"],
        [f"algo.critic_network={Path(MATD3).parent}/residual.py:Residual"],
    ],
)
def test_every_critic_values_one_agents_change_as_it_values_the_joint_action(built, keys):
    method, maddpg = built("maddpg", *keys)
    seen, critic = first_step(method, maddpg, episode([1, 2])).now, maddpg.critic
    rows = len(seen.present)
    old, new, first_changed = (
        torch.tensor([each] * rows).float() for each in ([1, 0, 1, 0], [0, 1, 0, 1], [0, 1, 1, 0])
    )

    own, other = critic(seen, first_changed).unbind(1)

    torch.testing.assert_close(critic.each_alone(seen, new, old)[:, 0], own)
    torch.testing.assert_close(critic.each_choice(seen, old)[:, 1], own)
    assert not torch.allclose(own, critic(seen, old)[:, 0])
    assert torch.allclose(other, critic(seen, old)[:, 1]) == (keys == ["algo.critic=independent"])


def test_lowes_experiment_has_separate_networks_plain_adam_and_no_scaling(games):
    keys = ["+experiment=lowe", f"env.factory={games('Patience')}"]
    run = load_settings("train", TrainSettings, keys)
    with EnvPool((task := task_of(run)).source) as envs:
        method = envs.watch(lambda: method_for(task, run.algo, envs))
    maddpg = method.networks()
    method.receive(maddpg, [episode([1, 2])])

    assert len(maddpg.actor.networks) == len(maddpg.critic.networks) == 2
    assert all(isinstance(each, torch.optim.Adam) for each in method.optimizers(maddpg).values())
    assert maddpg.actor.standardise(torch.full((1, 8), 50.0)).tolist() == [[50] * 8]
    assert maddpg.critic.returns.normalise(torch.full((2,), 50.0)).tolist() == [50, 50]
