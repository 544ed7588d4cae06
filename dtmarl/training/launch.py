"""Starting or continuing a single run: its checks, its Ray session and its folder."""

from collections.abc import Iterator
from contextlib import contextmanager

from dtmarl.algorithms.common.method import Method
from dtmarl.config.ray_settings import RaySettings
from dtmarl.errors import Interrupted
from dtmarl.runtime.progress import note
from dtmarl.runtime.resources import mention_busy_cpus, require_resources
from dtmarl.runtime.session import is_private
from dtmarl.runtime.signals import stop_request
from dtmarl.storage.location import Location
from dtmarl.storage.lock import exclusive
from dtmarl.storage.working_folder import WorkingFolder, working_copy, working_folder
from dtmarl.training.checks import check_inputs
from dtmarl.training.folder import (
    Status,
    continued,
    create_run,
    new_location,
    read_settings,
    require_code,
    resume_hint,
    write_settings,
)
from dtmarl.training.leftovers import clear_failed_start, refuse_to_overwrite
from dtmarl.training.preflight import check_nodes
from dtmarl.training.run import train_folder
from dtmarl.training.settings import ResumeSettings, TrainSettings


def start_run(settings: TrainSettings) -> tuple[Location, Status]:
    settings, warm_start, method = check_inputs(settings)
    if settings.out is not None:
        refuse_to_overwrite(Location.of(settings.out))
    # The folder is made only once Ray can run the job.
    with _ray_for(settings, settings.ray):
        location = new_location(settings.out, "train")
        with exclusive(location) as held:
            clear_failed_start(held)
            with working_copy(held) as folder:
                create_run(folder.path, settings, warm_start)
                folder.publish()
                return location, _train_to_the_end(location, folder, method)


def resume_run(location: Location, request: ResumeSettings) -> Status:
    read_settings(location)  # a folder that is not a run must not gain a lock file
    with working_folder(location) as folder:
        saved = read_settings(folder.path)
        settings = continued(saved, request.iterations, request.runners)
        require_code(location, settings)
        with _ray_for(settings, request.ray):
            if settings != saved:
                write_settings(folder.path, settings)
                folder.publish()
            return _train_to_the_end(location, folder)


@contextmanager
def _ray_for(settings: TrainSettings, ray: RaySettings) -> Iterator[None]:
    """A single run's first learner is this process, and needs none of Ray's CPUs."""
    if not settings.needs_ray and ray.address is None and ray.cpus is None:
        yield
        return
    with ray.session(settings.gpus):
        require_resources(settings.workers_named, cpus=settings.workers)
        require_resources(f"gpus={settings.gpus}", cpus=0, gpus=settings.gpus)
        if settings.workers and not is_private():
            check_nodes(settings.code.items())
            mention_busy_cpus(settings.workers_named, settings.workers)
        yield


def _train_to_the_end(
    location: Location, folder: WorkingFolder, method: Method | None = None
) -> Status:
    """Raises `Interrupted`, after saving, if a signal stops the run."""
    settings = read_settings(folder.path)
    with stop_request() as stop:
        note(f"training {settings.algo.label} in {location}")
        status = train_folder(
            folder.path,
            settings,
            should_stop=stop.is_made,
            on_save=lambda status: folder.publish(),
            on_progress=lambda status: stop.defer(),
            method=method,
        )
    if not status.is_finished:
        message = f"saved at iteration {status.iteration}; {resume_hint(location)}"
        raise Interrupted(stop.exit_code, message)
    return status
