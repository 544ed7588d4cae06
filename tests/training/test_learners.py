"""Several learners on real Ray, and the local model through a whole run."""

import subprocess
import sys

import numpy as np
import psutil
import pytest
import torch

import dtmarl
from dtmarl import UserError
from dtmarl.algorithms.common.gradients import Gradients
from dtmarl.env import probe
from dtmarl.training.build import build_trainer

pytestmark = pytest.mark.usefixtures("local_ray")
SHORT = ["iterations=9", "algo.updates_per_round=3", "algo.states_per_round=16"]


def advance(trainer, until):
    while trainer.updates < until:
        trainer.advance(until)
    return trainer.to_arrays()


def are_equal(one, other):
    return one.keys() == other.keys() and all(one[k].tobytes() == other[k].tobytes() for k in one)


def test_a_seed_repeats_across_a_resume_and_a_lost_learner(settings, capfd):
    run = settings(*SHORT, "algo.critic_warmup=2", "learners=2")
    with build_trainer(run) as trainer:
        early, whole = advance(trainer, 4), advance(trainer, 9)
        (worker,) = trainer._remote._group.foreach_learner(lambda _: psutil.Process().pid)
        learner = psutil.Process(worker.get())
        listening = [each.laddr.ip for each in learner.net_connections() if each.status == "LISTEN"]
        assert all(ip.endswith("127.0.0.1") for ip in listening)

        trainer.restore_arrays(4, early)
        advance(trainer, 5)
        learner.kill()
        advance(trainer, 7)
        assert "a learner was lost" in capfd.readouterr().err
        trainer._remote.wait()
        assert are_equal(advance(trainer, 9), whole)
        (replacement,) = trainer._remote._group.foreach_learner(lambda each: each.module.keys())
        assert replacement.ok
    with build_trainer(run.replace(learners=1)) as alone:
        assert not are_equal(advance(alone, 9), whole)  # each learner draws its own noise


@pytest.mark.parametrize(
    "keys",
    [[], ["algo=ippo"], ["model=mlp", "algo=mappo"], ["algo=masac"], ["task=scheduling"]],
    ids=" ".join,
)
def test_the_first_weights_do_not_depend_on_the_number_of_cores(settings, keys):
    """The QR decomposition behind orthogonal weights rounds differently on several threads."""
    run, threads, found = settings(*keys, "runners=0"), torch.get_num_threads(), []
    try:
        for cores in 1, 2:
            torch.set_num_threads(cores)
            with build_trainer(run) as trainer:
                found.append(trainer.to_arrays())
    finally:
        torch.set_num_threads(threads)
    assert are_equal(*found)


def test_a_sweeps_trial_has_its_learners_and_gives_the_single_runs_bytes(tmp_path):
    keys = [*SHORT, "scenario.devices=8", "scenario.stations=3", "algo.critic_warmup=2"]
    more = {"learners": 2, "runners": 0}
    swept = dtmarl.train(*keys, "seed=0", **more, multirun=True, out=tmp_path / "sweep")
    single = dtmarl.train(*keys, **more, out=tmp_path / "run")
    (trial,) = swept.folder.glob("*/policy.safetensors")
    assert trial.read_bytes() == (single.folder / "policy.safetensors").read_bytes()


@pytest.mark.parametrize("keys", [["algo=mappo"], ["model=mlp"], ["algo=mappo", "model=mlp"]])
def test_the_learners_slices_sum_to_the_gradient_of_one_learner(settings, keys):
    with build_trainer(settings(*keys, "iterations=1")) as trainer:
        advance(trainer, 1)
        module, method = trainer.module, trainer.method
        batch = method.draw(trainer.replay, 0, np.random.default_rng(0))

        def gradient(learners):
            networks = ("critic",) if "model=mlp" in keys else ("actor", "critic")
            Gradients(module, batch, 0, learners)(networks)
            return torch.cat([w.grad.flatten() for w in module.trained if w.grad is not None])

        assert gradient(3) == pytest.approx(gradient(1), rel=1e-3, abs=1e-4)


def test_tune_reserves_a_cpu_for_each_learner_and_runner(settings):
    assert settings("learners=3", "runners=1").workers == 3
    config = dtmarl.MADDPGConfig().learners(num_learners=3).env_runners(num_env_runners=1)
    assert dtmarl.MADDPG.default_resource_request(config).required_resources == {"CPU": 4}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"learners": 9}, "runners=1 with learners=9 needs 9 CPUs"),
        ({"learners": 2, "algo": "ippo"}, "learners=2 needs maddpg or mappo"),
        ({"model": "local", "warm_start": "a stored run"}, "is a policy of model=shared"),
        ({"model": "local", "algo": {"actor": {"candidates": 2}}}, "use model=shared"),
    ],
)
def test_what_cannot_work_is_refused_by_name(keys, message, tmp_path, data_dir):
    if "warm_start" in keys:
        keys = keys | {"warm_start": data_dir / "networks/general_maddpg"}
    with pytest.raises(UserError, match=message):
        dtmarl.train(**keys, out=tmp_path / "run")


@pytest.mark.parametrize(
    "keys",
    [
        ["algo=maddpg", "algo.critic_warmup=10", "scenario=mobile", "evaluation.slots=3"],
        ["algo=mappo", "scenario.energy_weight=0.05"],
    ],
)
def test_local_agents_learn(keys, tmp_path):
    small = ["scenario.devices=10", "scenario.stations=4", "algo.states_per_round=48"]
    rounds = ["algo.actor.host_rounds=2", "algo.actor.bid_rounds=2", "algo.actor.reports=3"]
    run = dtmarl.train(
        *keys, *small, *rounds, model="local", iterations=40, runners=0, out=tmp_path
    )
    judged = dtmarl.evaluate(policies=[run.folder, "nearest"], slots=3, out=tmp_path / "e").summary
    assert run.summary.cost.iloc[-1] < 0.9 * run.summary.cost.iloc[0]
    assert judged.cost[0] < judged.cost[1] and judged.sent_bytes[0] > 0


@pytest.mark.parametrize("keys", [[], ["model=mlp", "algo=mappo"]])
def test_a_run_without_workers_imports_neither_ray_nor_torchs_compiler(tmp_path, keys):
    keys = [*SHORT, *keys, "scenario.devices=5", "scenario.stations=2", "runners=0"]
    program = (
        f"import sys, dtmarl; dtmarl.train(*{keys}, out={str(tmp_path)!r}); "
        "print(sorted({'ray', 'torch._dynamo'} & set(sys.modules)))"
    )

    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"


def test_an_environment_is_probed_once_for_a_run_and_once_for_all_seeds(tmp_path, monkeypatch):
    probed, spaces_of = [], probe.spaces_of
    monkeypatch.setattr(probe, "spaces_of", lambda env: probed.append(env) or spaces_of(env))
    keys = [*SHORT, "env.factory=mpe2.simple_v3:parallel_env", "algo.warmup_states=25"]

    dtmarl.train(*keys, "evaluation.episodes=1", "runners=1", out=tmp_path / "run")
    assert len(probed) == 1
    dtmarl.train(*keys, "evaluation.episodes=1", "runners=0", "seed=0,1", "-m", out=tmp_path / "b")
    assert len(probed) == 2  # and each trial does so in its own process
