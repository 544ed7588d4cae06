"""What the textbook algorithms learn with their defaults, and what they say."""

from pathlib import Path

import pytest
from safetensors.numpy import load_file

import dtmarl
from dtmarl.training.build import build_trainer
from dtmarl.training.task import build_method

pytestmark = pytest.mark.usefixtures("local_ray")

MATD3 = f"{Path(__file__).parents[2]}/examples/matd3.py:Matd3"
BRIEF = {"runners": 0, "evaluation": {"every": 1000, "episodes": 4}, "checkpoints.every_share": 1}
SMALL = ("scenario.devices=4", "scenario.stations=2")


@pytest.mark.parametrize(
    "keys",
    [
        *(
            f"algo={algo} env.kwargs.box={box}"
            for algo in ("maddpg", "mappo", "masac", "matd3")
            for box in ("false", "true")
        ),
        *(f"algo={algo} algo.critic=independent" for algo in ("maddpg", "mappo", "masac")),
        *(f"algo=qmix algo.mixer={mixer}" for mixer in ("qmix", "sum", "none")),
    ],
)
def test_waiting_for_a_later_reward_is_learned(keys, games, tmp_path):
    keys = [each.replace("matd3", MATD3) for each in keys.split()]
    factory = f"env.factory={games('Patience')}"
    iterations = 1000 if "algo.mixer=qmix" in keys else 300
    run = dtmarl.train(*keys, factory, **BRIEF, iterations=iterations, out=tmp_path)

    assert run.summary["return"].iloc[-1] == 12


def test_without_a_discount_it_is_not(games, tmp_path):
    keys = ("algo=qmix", "algo.discount=0", f"env.factory={games('Patience')}")
    run = dtmarl.train(*keys, **BRIEF, iterations=300, out=tmp_path)

    assert run.summary["return"].iloc[-1] == 3


def test_masac_learns_a_box_beside_discrete_choices(games, tmp_path):
    keys = ("algo=masac", f"env.factory={games('Game')}")
    run = dtmarl.train(*keys, **BRIEF, iterations=300, out=tmp_path)

    assert run.summary["return"].iloc[-1] > (4 + 4 - 0.5) / 3


@pytest.mark.parametrize(
    ("algo", "sees", "learns"),
    [("maddpg", True, True), ("mappo", True, True), ("maddpg", False, False)],
)
def test_a_critic_sees_a_cue_that_the_state_lacks(algo, sees, learns, games, tmp_path):
    keys = [f"algo={algo}", *SMALL, "model=mlp", f"env.wrapper={games('Cue')}"]
    keys += [] if sees else ["algo.critic_sees_observations=false"]
    run = dtmarl.train(*keys, **BRIEF | {"evaluation.episodes": 32}, iterations=300, out=tmp_path)

    assert (run.summary["return"].iloc[-1] > 0.85 * 4) == learns


@pytest.mark.parametrize("keys", ["model=mlp", "model=mlp algo=mappo", "algo=mappo", "algo=maddpg"])
def test_after_a_warm_start_the_critic_is_fitted_before_the_actor_moves(settings, keys):
    brief = ("algo.states_per_round=16", "algo.batch_states=8", "algo.updates_per_round=2")
    run = settings(*keys.split(), *brief, "algo.warm_start_rounds=2", "warm_start=a_policy")
    with build_trainer(run) as trainer:
        trainer.start_from(build_method(run).networks().actor)
        update, moved = trainer._update, {}

        def watched(iteration, rng):
            before = {name: each.clone() for name, each in trainer.module.named_parameters()}
            rows = update(iteration, rng)
            changed = (k for k, v in trainer.module.named_parameters() if not v.equal(before[k]))
            moved[iteration] = {name.partition(".")[0] for name in changed} & {"actor", "critic"}
            return rows

        trainer._update, trainer.method.critic_warmup = watched, 0
        trainer.advance(1)

    assert moved == {**{each: {"critic"} for each in range(-4, 0)}, 0: {"actor", "critic"}}


def test_a_saved_config_without_the_new_keys_trains_as_it_did(data_dir, tmp_path):
    stored = data_dir / "networks/mlp_maddpg"
    again = dtmarl.train(f"--config={stored}/config.yaml", out=tmp_path).folder

    ours, theirs = (load_file(each / "policy.safetensors") for each in (again, stored))
    assert all(ours[name] == pytest.approx(theirs[name], abs=1e-3) for name in theirs)
    saved = (again / "config.yaml").read_text()
    assert "critic_sees_observations: false" in saved and "warm_start_rounds: 0" in saved


def test_a_replay_that_had_to_shrink_is_announced(settings, capsys):
    keys = ("model=mlp", "scenario.devices=50", "scenario.stations=10", "algo.warmup_states=0")
    keys += ("env.actions=bids", "algo.states_per_round=2", "algo.episode_slots=1")
    with build_trainer(settings(*keys)) as run:
        run.advance(1)

    assert "the replay keeps 2,770 steps rather than 200,000" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            "algo=qmix env.actions=bids",
            "is a Box, which QMIX cannot take; use MADDPG or MAPPO or MASAC",
        ),
        ("algo=masac model=shared", "model=shared needs maddpg or mappo"),
        ("algo=qmix algo.critic=independent", "algo.critic='independent': must be 'central'"),
        ("algo.critic=independent", "unknown key algo.critic"),
        ("algo=masac algo.network_kwargs.width=3", "go to algo.network, which is not set"),
    ],
)
def test_what_does_not_apply_is_refused(keys, message, tmp_path):
    with pytest.raises(dtmarl.UserError, match=message):
        dtmarl.train(*SMALL, *keys.split(), out=tmp_path / "a")
    assert not (tmp_path / "a").exists()


def test_a_key_that_the_others_leave_without_effect_is_pointed_out(games, tmp_path, capsys):
    keys = ("algo=qmix", "algo.mixer=sum", "algo.mixer_width=8", "algo.critic_hidden=[8]")
    dtmarl.train(*keys, f"env.factory={games('Patience')}", **BRIEF, iterations=1, out=tmp_path)

    printed = capsys.readouterr().err
    assert printed.count("has no effect") == 2
    assert "algo.mixer_width has no" in printed and "algo.critic_hidden has no" in printed
