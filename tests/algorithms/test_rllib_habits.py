"""What users of RLlib's own algorithms expect of a module, a runner and the weights."""

import warnings

import numpy as np
import pytest
import torch
from ray.tune import register_env

import dtmarl
from dtmarl.config.plugins import load_plugin

pytestmark = pytest.mark.usefixtures("local_ray")


@pytest.fixture
def build(cues):
    built = []

    def build(game, runners=0, **training):
        name = cues(game).partition("=")[2]
        register_env(game, lambda config: load_plugin(name, "env")(**config))
        config = dtmarl.MAPPOConfig().environment(game).debugging(seed=0)
        config.env_runners(num_env_runners=runners).training(states_per_round=40, **training)
        built.append(config.reporting(metrics_num_episodes_for_smoothing=2).build_algo())
        return built[-1]

    yield build
    for algo in built:
        algo.stop()


@pytest.mark.parametrize(
    ("game", "start"), [("Cues", 0), ("Multi", [1, 0]), ("Huge", 0), ("ForRllib", 0)]
)
def test_a_module_has_its_agents_spaces_and_distribution(build, cues, game, start):
    algo = build(game)
    algo.train()
    module, env = algo.get_module("a_1"), algo.env_runner.env.envs[0]

    out = module.forward_inference({"obs": torch.tensor([[0.0], [1.0], [2.0]])})
    distribution = module.get_inference_action_dist_cls().from_logits(out["action_dist_inputs"])

    assert module.action_space == env.action_space("a_1")
    assert module.observation_space == env.observation_space("a_1")
    assert torch.allclose(
        distribution.to_deterministic().sample() + torch.tensor(start), out["actions"]
    )


def test_a_module_obeys_a_mask_in_the_observation_or_beside_it(build):
    masks, cue = torch.eye(3), torch.zeros(3, 1)
    seen, beside = build("MaskSeen").get_module("a_0"), build("Masked").get_module("a_0")

    for out in (
        seen.forward_inference({"obs": {"obs": cue.numpy(), "mask": masks.numpy()}}),
        seen.forward_inference({"obs": torch.cat([cue, masks], 1)}),
        beside.forward_inference({"obs": cue, "action_mask": masks}),
    ):
        assert out["actions"].tolist() == [0, 1, 2]


def test_a_recurrent_module_takes_and_gives_its_state(build):
    module, obs = build("Recall", recurrent=True).get_module("a_1"), torch.eye(3)
    first = module.forward_inference(
        {"obs": obs, "state_in": module.get_initial_state().expand(3, -1)}
    )
    second = module.forward_inference({"obs": 0 * obs, "state_in": first["state_out"]})

    assert len(second["action_dist_inputs"].unique(dim=0)) == 3
    with pytest.raises(dtmarl.UserError, match="state_in"):
        module.forward_inference({"obs": obs})


def test_a_traced_policy_follows_its_input(build):
    algo, obs = build("Huge"), torch.tensor([[0.0], [1.0], [2.0]])
    algo.train()
    module = algo.get_module("a_0").requires_grad_(False)

    def act(obs):
        return module.forward_inference({"obs": obs})["actions"]

    with warnings.catch_warnings(action="ignore"):
        traced = torch.jit.trace(act, obs[:1])

    assert torch.allclose(traced(obs), act(obs)) and len(act(obs).unique()) == 3


@pytest.mark.parametrize("runners", [0, 1])
def test_a_curriculum_takes_effect(build, runners):
    def rebuild(runner):
        runner.config.environment(env_config={"length": 20})
        runner.make_env()

    def change(runner):
        for env in runner.env.unwrapped.envs:
            env.length = 5

    algo, lengths = build("Cues", runners), []
    for stage in (lambda runner: None, rebuild, change):
        algo.env_runner_group.foreach_env_runner(stage)
        lengths.append(algo.train()["env_runners"]["episode_len_mean"])

    assert lengths == [10, 20, 5]


def test_where_it_could_not_the_way_is_named():
    register_env("ours", lambda _: dtmarl.parallel_env(devices=4, stations=2))
    algo = dtmarl.MADDPGConfig().environment("ours").build_algo()

    with pytest.raises(dtmarl.UserError, match="build an algorithm for each stage"):
        algo.env_runner.make_env()
    with pytest.raises(dtmarl.UserError, match="forward_inference"):
        algo.compute_single_action(np.zeros(3))
    algo.stop()


def test_one_agents_weights_can_be_given_to_another(build):
    algo, batch = build("Cues", share_weights=False), {"obs": torch.tensor([[0.0], [2.0]])}
    algo.train()

    def logits(agent):
        return algo.get_module(agent).forward_inference(batch)["action_dist_inputs"]

    first, second = logits("a_0"), logits("a_1")
    algo.set_weights({"a_1": algo.get_weights(["a_0"])["a_0"]})

    assert not torch.equal(first, second)
    assert torch.equal(logits("a_0"), first) and torch.equal(logits("a_1"), first)
    with pytest.raises(dtmarl.UserError, match="neither an agent"):
        algo.get_weights(["a_2"])
