"""`dtmarl resume`: continue whatever a folder holds."""

from typing import Any

from dtmarl.api.aoci import resume_aoci
from dtmarl.api.call import Result, library_call
from dtmarl.api.reproduce import resume_reproduction
from dtmarl.api.settings import load_settings
from dtmarl.api.train import checked_run, run_result, sweep_result
from dtmarl.config.settings import Settings
from dtmarl.errors import UserError
from dtmarl.storage.folders import AOCI, REPRODUCTION, SWEEP
from dtmarl.storage.location import Location
from dtmarl.training.launch import resume_run
from dtmarl.training.settings import ResumeSettings
from dtmarl.training.sweep.folder import read_search
from dtmarl.training.sweep.record import TrialCount
from dtmarl.training.sweep.run import resume_sweep
from dtmarl.training.sweep.search.run import resume_search

_WITHOUT_CHANGES = {
    AOCI: ("an AoCI sweep", resume_aoci),
    REPRODUCTION: ("a reproduction", resume_reproduction),
}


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
        if not location.is_uri and not location.path.is_dir():
            raise UserError(f"run={request.run}: no folder {location}")
        is_sweep, trials = SWEEP.marks(location), request.search.trials
        if is_sweep and read_search(location):
            return sweep_result(resume_search(location, request, trials, checked_run))
        if trials is not None:
            raise UserError(f"run={request.run} is no search, so search.trials does not apply")
        for kind, (name, finish) in _WITHOUT_CHANGES.items():
            if not location.is_uri and kind.marks(location):
                if request.iterations is not None or request.runners is not None:
                    raise UserError(
                        f"run={request.run} is {name}: it has no iterations or runners, and only "
                        "its ray keys can change"
                    )
                return finish(location.path, request.ray)
        if is_sweep:
            changes = request.iterations, request.runners, request.ray
            return sweep_result(resume_sweep(location, *changes))
        return run_result(location, resume_run(location, request))
