"""`dtmarl train`."""

import shlex
import sys
from pathlib import Path

from dtmarl.cli.compose import load_settings
from dtmarl.cli.signals import stop_requests
from dtmarl.outputs import output_folder, sole_writer
from dtmarl.paths import user_path
from dtmarl.progress import note, warn
from dtmarl.runtime import ray_session, require_resources
from dtmarl.training.folder import create_run, read_settings, refuse_to_overwrite
from dtmarl.training.settings import CentralisedSettings, TrainSettings


def run(arguments: list[str]) -> None:
    settings = load_settings("train", TrainSettings, arguments)
    if settings.out is not None:
        refuse_to_overwrite(user_path(settings.out))
    # The folder is made only once Ray can run the job, so a failed start can simply be repeated.
    with ray_session(settings.ray, settings.gpus):
        check_resources(settings)
        folder = output_folder(settings.out, "train")
        with sole_writer(folder):
            create_run(folder, settings)
            train_to_the_end(folder, read_settings(folder))


def check_resources(settings: TrainSettings) -> None:
    require_resources(f"runners={settings.runners}", cpus=settings.runners)
    require_resources(f"gpus={settings.gpus}", cpus=0, gpus=settings.gpus)
    algo = settings.algo
    if isinstance(algo, CentralisedSettings) and settings.runners > algo.shards:
        warn(f"only algo.shards={algo.shards} of the {settings.runners} runners will have work")


def train_to_the_end(folder: Path, settings: TrainSettings) -> None:
    """Train, print the result, and exit as a shell expects if a signal stopped the run."""
    from dtmarl.training.run import train_folder  # RLlib takes seconds to import

    note(f"training {settings.algo.name} in {folder}")
    with stop_requests() as signals:
        status = train_folder(folder, settings, should_stop=lambda: bool(signals))
    if not status.is_finished:
        note(
            f"saved at iteration {status.iteration}; continue with: "
            f"dtmarl resume run={shlex.quote(str(folder))}"
        )
        sys.exit(128 + signals[0])
    print(f"{folder}: cost {status.cost:.4f} after {status.iteration} iterations")
