import shutil
from pathlib import Path

import pytest
import torch

import dtmarl
from dtmarl.policies.learned.file import read_policy

LAST = "checkpoints/00000020.safetensors"
STORED = [
    *("format-1/ippo", "format-1/maddpg", "format-1/mappo"),
    *("networks/general_maddpg", "networks/mlp_maddpg", "networks/mlp_mappo"),
]


@pytest.mark.parametrize("run", STORED)
def test_a_stored_runs_last_checkpoint_is_its_policy(run, data_dir):
    ours, expected = (read_policy(data_dir / run / name).network for name in (LAST, ""))
    torch.testing.assert_close(ours.state_dict(), expected.state_dict(), rtol=0, atol=0)


def test_an_old_checkpoint_apart_from_its_run_says_what_it_needs(data_dir, tmp_path):
    alone = Path(shutil.copy(data_dir / "format-1/mappo" / LAST, tmp_path))
    with pytest.raises(dtmarl.UserError, match="needs to lie in checkpoints/"):
        dtmarl.make_policy(alone, dtmarl.load_scenario())


def test_a_path_is_a_policy_and_never_a_built_in_name(data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(data_dir / "format-1/mappo", "greedy")
    policy = dtmarl.make_policy(Path("greedy"), dtmarl.load_scenario())
    assert policy.network.settings.host_width == 6
    with pytest.raises(dtmarl.UserError, match="no such file"):
        dtmarl.make_policy(Path("nearest"), dtmarl.load_scenario())
