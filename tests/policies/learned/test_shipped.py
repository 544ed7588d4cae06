import pytest

from dtmarl.api.settings import load_settings
from dtmarl.policies.learned.file import read_policy
from dtmarl.policies.learned.policy import shipped_path
from dtmarl.storage.paths import CONF_DIR
from dtmarl.training.settings import TrainSettings
from dtmarl.training.task import build_method


@pytest.mark.parametrize("recipe", ["paper", "mobile", "local"])
def test_a_shipped_policy_is_the_finished_run_of_its_recipe(recipe):
    run = load_settings("train", TrainSettings, [f"--config={CONF_DIR}/pretrained/{recipe}.yaml"])
    name = "pretrained_local" if recipe == "local" else "pretrained"
    saved = read_policy(shipped_path(name, run.scenario))
    assert saved.network.settings == build_method(run).networks().actor.settings
    assert saved.iterations == (run.iterations, run.iterations)
