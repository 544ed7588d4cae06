import pytest
import torch

from dtmarl.api.settings import load_settings
from dtmarl.config.request import read_request
from dtmarl.models.placement.actors.network import Actor
from dtmarl.policies.learned.coverage import coverage_of
from dtmarl.policies.learned.file import SavedPolicy, write_policy
from dtmarl.storage.location import Location
from dtmarl.storage.outputs import write_csv
from dtmarl.training.checks import with_warm_start
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.folder import create_sweep, read_trials

SMALL = ("scenario.devices=5", "scenario.stations=3", "iterations=10", "algo.actor.host_width=8")


@pytest.fixture
def sweep(tmp_path):
    """Make tmp_path/sweep look finished, with untrained policies and made-up learning curves."""

    def make(*swept):
        trials = [each.swept for each in read_request("train", ["-m", *swept])]
        runs = [load_settings("train", TrainSettings, [*SMALL, *trial]) for trial in trials]
        folder = Location.of(tmp_path / "sweep")
        folder.path.mkdir()
        create_sweep(folder, list(map(with_warm_start, runs)), trials)
        for trial in read_trials(folder):
            run, path = trial.run, trial.folder.path
            torch.manual_seed(run.seed)
            actor = Actor(run.algo.actor)
            for weights in actor.parameters():
                torch.nn.init.normal_(weights, std=0.3)
            write_policy(
                path / "policy.safetensors", SavedPolicy(actor, coverage_of([run.scenario]), (1, 1))
            )
            curve = [{"iteration": at, "cost": 20 - at + run.seed**2} for at in (0, 5, 10)]
            write_csv(path / "metrics.csv", curve)
        return read_trials(folder)

    return make
