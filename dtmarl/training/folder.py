"""A run folder: its settings, and the files that make it independent of where it lies."""

from pathlib import Path

import yaml

from dtmarl.errors import UserError
from dtmarl.inputs.text import read_text
from dtmarl.outputs import write_atomically
from dtmarl.paths import user_path
from dtmarl.policies.actor import Actor
from dtmarl.policies.policy_file import POLICY_FILE, read_policy, write_policy
from dtmarl.runtime import RaySettings
from dtmarl.training.checkpoints import CHECKPOINTS
from dtmarl.training.settings import TrainSettings

CONFIG_FILE = "config.yaml"
METRICS_FILE = "metrics.csv"
SWEEP_FILE = "sweep.csv"
WARM_START_FILE = "warm_start.safetensors"
_VERSION = 1


def refuse_to_overwrite(folder: Path) -> None:
    for name in (CONFIG_FILE, METRICS_FILE, SWEEP_FILE, POLICY_FILE, CHECKPOINTS):
        if (folder / name).exists():
            raise UserError(
                f"{folder} already holds {name}; choose another out=, or continue a run with "
                "`dtmarl resume`"
            )


def create_run(folder: Path, run: TrainSettings) -> None:
    """Make `folder` a run that has not started. It needs no other file from then on."""
    refuse_to_overwrite(folder)
    if run.warm_start is not None:
        saved = read_policy(user_path(run.warm_start))
        if not isinstance(saved.network, Actor):
            raise UserError(f"warm_start={run.warm_start} is an ippo policy, which does not fit")
        write_policy(folder / WARM_START_FILE, saved)
        run = run.replace(algo=run.algo.replace(actor=saved.network.settings))
    write_settings(folder, run)


def write_settings(folder: Path, run: TrainSettings) -> None:
    """Where the run lies and which Ray it used are left out: both may change."""
    placeless = run.replace(out=None, ray=RaySettings(address=None, cpus=None))
    values = {"format_version": _VERSION, **placeless.model_dump(mode="json")}
    text = yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_atomically(folder / CONFIG_FILE, text)


def read_settings(folder: Path) -> TrainSettings:
    path = folder / CONFIG_FILE
    if not path.is_file():
        raise UserError(f"{folder} is not a run folder: it has no {CONFIG_FILE}")
    try:
        values = yaml.safe_load(read_text(path))
    except yaml.YAMLError as error:
        raise UserError(f"{path} is damaged: {error}") from None
    if not isinstance(values, dict) or "algo" not in values:
        raise UserError(f"{path} does not describe a training run")
    if (version := values.pop("format_version", None)) != _VERSION:
        raise UserError(f"{path} has format {version}, but this dtmarl reads format {_VERSION}")
    return TrainSettings.parse(values)


def continued(run: TrainSettings, iterations: int | None, runners: int | None) -> TrainSettings:
    """The settings with the changes that `resume` allows."""
    if iterations is not None and iterations < run.iterations:
        raise UserError(f"iterations={iterations} is below the run's total of {run.iterations}")
    return run.replace(
        iterations=iterations or run.iterations, runners=run.runners if runners is None else runners
    )
