"""MADDPGConfig and MAPPOConfig, used as PPOConfig is."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from ray import tune
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

import dtmarl
from dtmarl.config.plugins import load_plugin
from dtmarl.runtime import ray_internals

CONFIGS = {"maddpg": dtmarl.MADDPGConfig, "mappo": dtmarl.MAPPOConfig}
QUICK = {
    "states_per_round": 128,
    "updates_per_round": 20,
    "batch_states": 64,
    "hidden": [16],
    "critic_hidden": [32],
    "lr": 0.01,
}
TINY_ACTOR = {"actor": {"bid_rounds": 1}, "states_per_round": 8, "updates_per_round": 2}
both = pytest.mark.parametrize("algo", CONFIGS)


@pytest.fixture(scope="module", autouse=True)
def environments(local_ray, games, tmp_path_factory):
    game, ending = games("Game"), games("Ending")
    tune.register_env("game", lambda config: load_plugin(game, "")(**config))
    tune.register_env("ending", lambda _: ParallelPettingZooEnv(load_plugin(ending, "")()))
    tune.register_env(
        "twins",
        lambda config: ParallelPettingZooEnv(
            dtmarl.parallel_env(devices=5, stations=2, episode_slots=3)
        ),
    )
    with ray_internals.results_folder(str(tmp_path_factory.mktemp("results"))):
        yield


@pytest.fixture
def build():
    built = []

    def build_one(config):
        built.append(config.build_algo())
        return built[-1]

    yield build_one
    for each in built:
        each.stop()


def quick(algo, env="game", **env_config):
    warmup = {"warmup_states": 128} if algo == "maddpg" else {}
    config = CONFIGS[algo]().environment(env, env_config=env_config).debugging(seed=1)
    return config.training(**QUICK, **warmup)


def weights(algo):
    return {name: each.tolist() for name, each in algo.get_module().state_dict().items()}


@both
@pytest.mark.parametrize("scale", [1.0, 1000.0])
def test_unlike_agents_each_learn_their_own_reward_in_any_unit(build, algo, scale):
    trainer = build(quick(algo, scale=scale))
    for _ in range(15):
        result = trainer.train()["env_runners"]
    returns = trainer.evaluate()["env_runners"]["agent_episode_returns_mean"]

    assert returns["p_0"] == returns["p_1"] == 4 * scale
    assert returns["dial"] > -0.5 * scale
    assert result["num_env_steps_sampled_lifetime"] == 15 * 128
    assert result["num_agent_steps_sampled"] == {"p_0": 128, "p_1": 128, "dial": 64}
    assert result["episode_len_mean"] == 4
    assert result["episode_return_mean"] == pytest.approx(
        sum(result["agent_episode_returns_mean"].values())
    )
    signs = {"obs": torch.tensor([[-1.0], [1.0]])}
    assert trainer.get_module("p_1").forward_inference(signs)["actions"].tolist() == [2, 1]
    dial = trainer.get_module("dial").forward_inference({"obs": torch.tensor([0, 1])})["actions"]
    assert dial[:, 0].tolist() == pytest.approx([2, 4], abs=0.4)


@both
@pytest.mark.parametrize(("gamma", "best"), [(0.9, 0.5), (0.0, 1.0)])
def test_a_truncated_episode_has_a_future_and_a_terminated_one_has_none(build, algo, gamma, best):
    config = quick(algo, "ending").training(
        gamma=gamma, **({"tau": 0.3} if algo == "maddpg" else {})
    )
    trainer = build(config)
    for _ in range(25):
        trainer.train()

    assert trainer.evaluate()["env_runners"]["episode_return_mean"] == best


@both
@pytest.mark.parametrize("env", ["game", "twins"])
def test_a_checkpoint_continues_as_if_nothing_had_happened(build, algo, env, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = (
        quick(algo) if env == "game" else CONFIGS[algo]().environment(env).training(**TINY_ACTOR)
    )
    if (algo, env) == ("maddpg", "twins"):
        config.training(critic_warmup=2)
    first = build(config)
    first.train()
    second = Algorithm.from_checkpoint(first.save_to_path("relative"))
    before = weights(first)

    ours, theirs = first.train(), second.train()

    assert weights(first) == weights(second) != before
    assert theirs["training_iteration"] == 2
    for key in ("episode_return_mean", "num_env_steps_sampled_lifetime"):
        assert ours["env_runners"][key] == theirs["env_runners"][key]
    second.stop()


def test_runners_change_no_result_and_evaluation_has_its_own_environment(build):
    alone = build(quick("mappo"))
    evaluation = {
        "evaluation_interval": 1,
        "evaluation_duration": 3,
        "evaluation_num_env_runners": 1,
    }
    config = quick("mappo").env_runners(num_env_runners=1)
    helped = build(
        config.evaluation(**evaluation, evaluation_config={"env_config": {"scale": 0.0}})
    )

    alone.train()
    evaluated = helped.train()["evaluation"]["env_runners"]

    assert weights(alone) == weights(helped)
    assert (evaluated["num_episodes"], evaluated["episode_return_max"]) == (3, 0)


def test_tune_runs_and_checkpoints_a_grid_of_settings(tmp_path):
    config = quick("mappo").training(lr=tune.grid_search([1e-9, 0.01]))
    run = tune.RunConfig(
        stop={"training_iteration": 5},
        storage_path=str(tmp_path),
        verbose=0,
        checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=True),
    )

    results = tune.Tuner(config.algo_class, param_space=config, run_config=run).fit()

    assert not results.errors
    best = results.get_best_result("env_runners/episode_return_mean", "max")
    assert best.config["lr"] == 0.01
    restored = Algorithm.from_checkpoint(best.checkpoint)
    assert restored.train()["training_iteration"] == 6
    restored.stop()


@pytest.mark.parametrize("env", ["game", "twins"])
def test_episode_callbacks_see_every_episode_and_log_metrics(build, env):
    events = []

    class Watch(RLlibCallback):
        def on_episode_step(self, **_):
            events.append("step")

        def on_episode_end(self, *, episode, metrics_logger, **_):
            metrics_logger.log_value("seen_return", episode.get_return(), reduce="mean")

    config = (
        quick("mappo")
        if env == "game"
        else CONFIGS["mappo"]().environment(env).training(**TINY_ACTOR)
    )
    config.callbacks(Watch, on_episode_start=lambda **_: events.append("start"))
    result = build(config).train()["env_runners"]

    assert events.count("start") == result["num_episodes"] > 0
    assert events.count("step") == result["num_env_steps_sampled"]
    assert result["seen_return"] == pytest.approx(result["episode_return_mean"])


def test_the_structured_actor_acts_on_observations_as_it_is_evaluated(build):
    trainer = build(CONFIGS["mappo"]().environment("twins").training(**TINY_ACTOR, gamma=0.3))
    trainer.train()
    env = dtmarl.parallel_env(devices=5, stations=2)
    seen, _ = env.reset(seed=0)

    actions = trainer.get_module().forward_inference({"obs": np.array(list(seen.values()))})[
        "actions"
    ]

    (expected,) = trainer.method.player(trainer.network(), _guarded(env))([_guarded(env)])
    assert actions.tolist() == [each.tolist() for each in expected.values()]
    assert trainer.method.scenario.discount == 0.3
    assert trainer.evaluate()["env_runners"]["episode_len_mean"] == 3


def _guarded(env):
    from dtmarl.env.guarded import EnvPool, EnvSource

    guarded = EnvPool(EnvSource("ours", lambda _: env, None)).fresh()
    guarded.reset(0)
    return guarded


def test_a_policy_mapping_says_who_shares_weights(build):
    mapping = {"p_0": "players", "p_1": "players", "dial": "dial"}
    config = quick("mappo").multi_agent(
        policies=set(mapping.values()), policy_mapping_fn=lambda agent, *_: mapping[agent]
    )
    shared, apart = build(config), build(quick("mappo").training(share_weights=False))
    assert shared.train()["env_runners"]["module_episode_returns_mean"].keys() == {
        "players",
        "dial",
    }

    def logits(trainer, name):
        return trainer.get_module(name).forward_inference({"obs": torch.ones(1, 1)})[
            "action_dist_inputs"
        ]

    torch.testing.assert_close(logits(shared, "players"), logits(shared, "p_1"))
    assert (len(shared.network().networks), len(apart.network().networks)) == (2, 3)
    with pytest.raises(dtmarl.UserError, match="get_module\\('p_0'\\)"):
        apart.get_module().forward_inference({"obs": torch.ones(1, 1)})


def test_rllibs_names_reach_mappos_settings(build):
    config = dtmarl.MAPPOConfig().environment("game").rl_module(model_config={"fcnet_hiddens": [7]})
    config.training(
        train_batch_size_per_learner=60,
        minibatch_size=20,
        num_epochs=2,
        lambda_=0.5,
        clip_param=0.1,
        entropy_coeff=0.3,
        grad_clip=3,
        lr=0.2,
        critic_lr=0.4,
    )
    config.env_runners(num_envs_per_env_runner=1)

    assert (
        build(config).method.settings.model_dump().items()
        >= {
            "states_per_round": 60,
            "batch_states": 20,
            "updates_per_round": 6,
            "gae_lambda": 0.5,
            "clip": 0.1,
            "entropy": 0.3,
            "max_gradient_norm": 3,
            "learning_rate": 0.2,
            "critic_learning_rate": 0.4,
            "hidden": (7,),
            "parallel_envs": 1,
        }.items()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.learners(num_learners=2, num_gpus_per_learner=1), "CPUs only"),
        (lambda c: c.env_runners(rollout_fragment_length=5), "rollout_fragment_length"),
        (lambda c: c.env_runners(env_to_module_connector=print), "env_to_module_connector"),
        (lambda c: c.environment(clip_rewards=True), "clip_rewards"),
        (lambda c: c.multi_agent(policies_to_train=["a"]), "policies_to_train"),
        (lambda c: c.evaluation(evaluation_duration_unit="timesteps"), "evaluation_duration_unit"),
        (lambda c: c.evaluation(evaluation_config={"explore": True}), "explore"),
        (lambda c: c.rl_module(model_config={"use_lstm": True}), "use_lstm"),
        (lambda c: c.update_from_dict({"gama": 0.5}), "gama"),
        (lambda c: c.rl_module(model_config=DefaultModelConfig()), "fcnet_activation='tanh'"),
        (lambda c: c.training(grad_clip=None), "grad_clip=None"),
        (lambda c: c.training(kl_coeff=0.1), "kl_coeff"),
        (lambda c: c.training(rival_hosts=3), "rival_hosts does not apply"),
        (lambda c: c.training(lr=[[0, 1e-3], [9, 1e-4]]), "schedule is not supported"),
        (lambda c: c.training(tau=7), "tau=7"),
        (lambda c: c.training(tau=0.1, target_rate=0.1), "the same setting"),
        (lambda c: c.training(model="shared"), 'use model="mlp"'),
        (lambda c: c.training(model="lstm"), "lstm"),
        (
            lambda c: c.environment(env_config={"fault": "space"}),
            "action space of p_0 is Text",
        ),
        (lambda c: c.environment("CartPole-v1"), "no PettingZoo parallel environment"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused_by_name(build, change, message):
    with pytest.raises(dtmarl.UserError, match=message):
        build(change(quick("maddpg")))


def test_the_plain_rllib_example_runs(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/plain_rllib.py"))["main"](1)

    assert "agent_0 takes action" in capsys.readouterr().out


def test_weights_can_be_moved_and_read_as_in_rllib(build, tmp_path):
    first = build(quick("maddpg").training(replay_buffer_config={"capacity": 77}))
    first.train()
    path = first.save_to_path(tmp_path)
    restored = build(
        quick("maddpg").callbacks(
            on_algorithm_init=lambda algorithm, **_: algorithm.restore_from_path(path)
        )
    )
    given = build(quick("maddpg").debugging(seed=2))
    given.set_weights(first.get_weights())
    batch = {"p_0": {"obs": torch.ones(1, 1)}, "dial": {"obs": torch.tensor([1])}}

    expected = first.get_module().forward_inference(batch)

    assert first.method.replay_states == 77
    assert expected["dial"]["action_dist_inputs"].shape == (1, 2)
    for each in (first, restored, given):
        torch.testing.assert_close(each.env_runner.module.forward_inference(batch), expected)
    assert (
        first.evaluate()["env_runners"]["num_agent_steps_sampled"]
        == first.evaluate()["env_runners"]["num_agent_steps_sampled"]
    )


def test_a_larger_batch_keeps_mappos_epochs(build):
    config = dtmarl.MAPPOConfig().environment("game").training(train_batch_size_per_learner=10_000)
    settings = build(config).method.settings

    assert settings.updates_per_round * settings.batch_states == 6 * 10_000
