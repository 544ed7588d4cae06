"""data/rllib.tar.gz stands for users' RLlib checkpoints: never regenerate it to make this pass."""

import json
import shutil
import sys

import pytest
import torch
from pettingzoo.utils import BaseParallelWrapper
from ray import tune
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.core.rl_module.rl_module import RLModule

import dtmarl
from dtmarl.runtime import ray_internals

pytestmark = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="RLlib's pickles hold Python 3.11's bytecode"
)
NAMES = ["maddpg_mlp", "mappo_mlp", "maddpg_shared", "mappo_general"]


@pytest.fixture(scope="module")
def stored(local_ray, data_dir, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    shutil.unpack_archive(data_dir / "rllib.tar.gz", folder)
    tune.register_env("placement", lambda _: dtmarl.parallel_env(devices=3, stations=2))
    tune.register_env(
        "wrapped", lambda _: BaseParallelWrapper(dtmarl.parallel_env(devices=3, stations=2))
    )
    with ray_internals.results_folder(str(folder)):
        yield folder / "rllib"


def check_next_round(algo, stored, name):
    """The losses are those that the release gave when it went on from the checkpoint."""
    result = algo.train()
    algo.stop()
    expected = json.loads((stored / "losses.json").read_text())[name]
    found = {key: result["learners"]["default_policy"][key] for key in expected}
    assert found == pytest.approx(expected, rel=1e-3) and result["training_iteration"] == 2


@pytest.mark.parametrize("name", NAMES)
def test_an_earlier_releases_checkpoint_continues_as_it_did(stored, name):
    check_next_round(Algorithm.from_checkpoint(str(stored / name)), stored, name)


def test_it_is_also_restored_into_an_algorithm_built_from_the_same_config(stored):
    config = dtmarl.MAPPOConfig().environment("wrapped").debugging(seed=1)
    config.training(model="mlp", hidden=[8], critic_hidden=[8], episode_slots=4)
    algo = config.training(states_per_round=16, batch_states=8, updates_per_round=3).build_algo()

    algo.restore_from_path(stored / "mappo_mlp")

    check_next_round(algo, stored, "mappo_mlp")


@pytest.mark.parametrize("name", NAMES)
def test_its_module_alone_acts(stored, name):
    path = stored / name / "learner_group/learner/rl_module/default_policy"
    seen = dtmarl.parallel_env(devices=3, stations=2).reset(seed=0)[0]["station_0"]

    acted = RLModule.from_checkpoint(str(path)).forward_inference(
        {"station_0": {"obs": torch.tensor(seen)[None]}}
    )

    assert acted["station_0"]["actions"].shape == (1, 7)
