"""`dtmarl resume`: continue whatever a folder holds."""

from typing import Any

from dtmarl.api.aoci import is_aoci_sweep, resume_aoci
from dtmarl.api.call import Result, library_call
from dtmarl.api.reproduce import resume_reproduction
from dtmarl.api.settings import load_settings
from dtmarl.api.train import checked_run, run_result, sweep_result
from dtmarl.config.settings import Settings
from dtmarl.errors import UserError
from dtmarl.experiments.paper.folder import is_reproduction
from dtmarl.storage.location import Location
from dtmarl.training.launch import resume_run
from dtmarl.training.settings import ResumeSettings
from dtmarl.training.sweep.folder import is_sweep, read_search
from dtmarl.training.sweep.record import TrialCount
from dtmarl.training.sweep.run import resume_sweep
from dtmarl.training.sweep.search.run import resume_search


class _SearchChanges(Settings):
    trials: TrialCount | None


class _Request(ResumeSettings):
    search: _SearchChanges


def resume(*overrides: str, **keys: Any) -> Result:
    """Continue or extend a run, a sweep, a search, an AoCI sweep or a reproduction.

    Args:
        *overrides: Settings as on the command line, such as "run=runs/a".
        **keys: Settings as values: `run=result.folder, iterations=8000`.
            `config=` names a YAML file of settings. `dtmarl resume --help` lists all keys.

    Returns:
        What the call that made the folder would have returned.

    Raises:
        UserError: A setting, a file or the cluster will not do. The message says why.
    """
    with library_call():
        request = load_settings("resume", _Request, overrides, keys)
        request.ray.warn_if_unused()
        location = Location.of(request.run)
        is_changed = request.iterations is not None or request.runners is not None
        if not location.is_uri and not location.path.is_dir():
            raise UserError(f"run={request.run}: no folder {location}")
        if is_sweep(location) and read_search(location):
            return sweep_result(
                resume_search(location, request, request.search.trials, checked_run)
            )
        if request.search.trials is not None:
            raise UserError(f"run={request.run} is no search, so search.trials does not apply")
        if not location.is_uri and is_aoci_sweep(location.path):
            if is_changed:
                raise UserError(
                    f"run={request.run} is an AoCI sweep: it has no iterations or runners"
                )
            return resume_aoci(location.path, request.ray)
        if not location.is_uri and is_reproduction(location.path):
            if is_changed:
                raise UserError(
                    f"run={request.run} is a reproduction: only its ray keys can change"
                )
            return resume_reproduction(location.path, request.ray)
        if is_sweep(location):
            return sweep_result(
                resume_sweep(location, request.iterations, request.runners, request.ray)
            )
        return run_result(location, resume_run(location, request))
