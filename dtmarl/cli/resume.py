"""`dtmarl resume`."""

from dtmarl.cli.compose import load_settings
from dtmarl.cli.train import check_resources, train_to_the_end
from dtmarl.errors import UserError
from dtmarl.outputs import sole_writer
from dtmarl.paths import user_path
from dtmarl.runtime import ray_session
from dtmarl.training.folder import continued, read_settings, write_settings
from dtmarl.training.settings import ResumeSettings


def run(arguments: list[str]) -> None:
    request = load_settings("resume", ResumeSettings, arguments)
    folder = user_path(request.run)
    if not folder.is_dir():
        raise UserError(f"run={request.run}: no folder {folder}")
    settings = continued(read_settings(folder), request.iterations, request.runners)
    with sole_writer(folder), ray_session(request.ray, settings.gpus):
        check_resources(settings)
        write_settings(folder, settings)
        train_to_the_end(folder, settings)
