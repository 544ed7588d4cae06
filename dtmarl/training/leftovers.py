"""What `out=` holds already. A run folder may be reused only if its run saved nothing."""

import re
from contextlib import suppress

from dtmarl.errors import UserError
from dtmarl.inputs.kept_trace import TRACE_FILE
from dtmarl.storage.folders import RUN, SWEEP
from dtmarl.storage.location import Location
from dtmarl.storage.lock import LOCK_FILE, exclusive
from dtmarl.storage.paths import (
    BEST_POLICY_FILE,
    CHECKPOINTS,
    CONFIG_FILE,
    POLICY_FILE,
    SWEEP_FILE,
)
from dtmarl.storage.tensor_file import read_tensors
from dtmarl.training.checkpoints import iteration_of
from dtmarl.training.folder import (
    CURVE_FILE,
    ERROR_FILE,
    EVENTS_FOLDER,
    METRICS_FILE,
    SWEEP_TABLE,
    WARM_START_FILE,
    read_metrics,
)

_TRIAL = re.compile(r"\d{3}_\w+_seed\d+")
_SWEEP_FILES = (SWEEP_TABLE, SWEEP_FILE)
_RESULTS = (METRICS_FILE, POLICY_FILE, BEST_POLICY_FILE)
# A trial's earlier worker may still hold its lock. Ray takes up to four minutes to end one whose
# node is cut off, and a file server may then be slow to free the lock.
DYING_TRIAL_WAIT_S = 600


def holds_training(folder: Location) -> bool:
    """Whether a new run or sweep would replace something of worth here."""
    return _obstacle(folder) is not None


def refuse_to_overwrite(folder: Location) -> None:
    name = _obstacle(folder)
    if name is None and _TRIAL.fullmatch(folder.name) and folder.parent.has(SWEEP_FILE):
        name = "a trial of a sweep"
    if name:
        raise UserError(
            f"{folder} already holds {name}; choose another out=, or continue a run with "
            "`dtmarl resume`"
        )


def clear_failed_start(held: Location) -> None:
    """Remove a run or sweep that saved no iteration. Other files stay. The caller has the lock."""
    refuse_to_overwrite(held)
    for name in _SWEEP_FILES:
        held.remove(name)
    for trial in trial_folders(held):
        if not _is_untrained(trial):
            continue
        with exclusive(trial, DYING_TRIAL_WAIT_S) as held_trial:
            _clear_run(held_trial)
        if not trial.is_uri:
            trial.remove(LOCK_FILE)
            with suppress(OSError):
                trial.path.rmdir()
    _clear_run(held)


def _obstacle(folder: Location) -> str | None:
    """The name of a file that stands for trained work, or that is not ours to replace."""
    if (name := _run_file(folder)) and not _is_untrained(folder):
        return name
    if not folder.has(SWEEP_FILE):
        return SWEEP_TABLE if folder.has(SWEEP_TABLE) else None
    with suppress(UserError, TypeError):
        listed = SWEEP.read(folder, dict)["trials"]
        if all(_is_untrained(folder / name) for name in listed):
            return None
    return SWEEP_FILE


def _run_file(folder: Location) -> str | None:
    found = (name for name in (CONFIG_FILE, *_RESULTS) if folder.has(name))
    return next(found, None) or (CHECKPOINTS if (folder / CHECKPOINTS).files() else None)


def _is_untrained(folder: Location) -> bool:
    """Whether this is a run of ours, all of whose files are from before its first update."""
    saved = (name for name in (folder / CHECKPOINTS).files() if not name.startswith("."))
    if any(iteration_of(name) != 0 for name in saved):
        return False
    try:
        RUN.read(folder, dict)
        return not any(row["iteration"] for row in read_metrics(folder)) and not any(
            read_tensors(folder / name, "policy", 1)[0]["iterations"][0]
            for name in (POLICY_FILE, BEST_POLICY_FILE)
            if folder.has(name)
        )
    except UserError:
        return False


def trial_folders(folder: Location) -> list[Location]:
    return [folder / name for name in folder.folders() if _TRIAL.fullmatch(name)]


def _clear_run(held: Location) -> None:
    """The settings go last: without them the rest could not be told from someone's results."""
    if not _is_untrained(held):
        return
    events = (name for name in (held / EVENTS_FOLDER).files() if name.startswith("events."))
    for name in (
        *(f"{CHECKPOINTS}/{name}" for name in (held / CHECKPOINTS).files()),
        *(f"{EVENTS_FOLDER}/{name}" for name in events),
        *(*_RESULTS, WARM_START_FILE, TRACE_FILE, CURVE_FILE, ERROR_FILE, CONFIG_FILE),
    ):
        held.remove(name)
    for name in () if held.is_uri else (CHECKPOINTS, EVENTS_FOLDER):
        with suppress(OSError):
            (held.path / name).rmdir()
