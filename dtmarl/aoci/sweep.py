"""Running a sweep's unfinished batches as Ray tasks. Only the driver touches the folder."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from dtmarl.aoci.grid import GridResult, solve_batch
from dtmarl.aoci.store import SweepFolder
from dtmarl.errors import UserError
from dtmarl.progress import note, progress
from dtmarl.runtime import RaySettings, ray_session, require_resources

_RETRIES = 10  # of a batch whose worker or node dies
_TASKS_PER_CPU = 2
_SPARE_TASKS = 2  # waiting tasks are what makes an autoscaler add nodes


def complete_sweep(folder: SweepFolder, ray_settings: RaySettings) -> GridResult:
    """The whole grid. Ray starts only if a batch is missing. The caller must hold the folder."""
    batches = folder.finished()
    missing = [start for start in folder.starts if start not in batches]
    done, total = sum(map(len, batches.values())), folder.sweep.points
    if batches:
        note(f"{done} of {total} points are already in {folder.path}")
    if missing:
        with ray_session(ray_settings), progress("points", total, done) as report:
            require_resources("the sweep", cpus=1)
            for start, batch in _run_tasks(folder, deque(missing)):
                folder.save(start, batch)
                batches[start] = batch
                done += len(batch)
                report(done, "")
    return GridResult.concatenate([batches[start] for start in folder.starts])


def _run_tasks(folder: SweepFolder, waiting: deque[int]) -> Iterator[tuple[int, GridResult]]:
    import ray

    task = ray.remote(num_cpus=1, max_retries=_RETRIES)(solve_batch)
    sweep = ray.put(folder.sweep)
    running: dict[Any, int] = {}
    while waiting or running:
        # A bounded queue leaves a shared cluster to others too, and follows its size.
        limit = _TASKS_PER_CPU * ray.cluster_resources().get("CPU", 0) + _SPARE_TASKS
        while waiting and len(running) < limit:
            start = waiting.popleft()
            running[task.remote(sweep, start, start + folder.batch_points)] = start
        for finished in ray.wait(list(running), timeout=1)[0]:
            try:
                batch = ray.get(finished)
            except ray.exceptions.RayError as error:
                reason = str(error).strip().splitlines()[-1]
                raise UserError(
                    f"a batch failed on a Ray worker: {reason}\n"
                    f"Finished batches are kept: dtmarl resume run={folder.path}"
                ) from None
            yield running.pop(finished), batch
