"""Independent calls as Ray tasks: the one way in which work is spread, apart from training."""

from collections import Counter, deque
from collections.abc import Callable, Generator, Mapping
from contextlib import AbstractContextManager, closing
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from dtmarl.errors import UserError
from dtmarl.runtime.progress import note, progress
from dtmarl.runtime.resources import require_resources

_RETRIES = 10  # of a batch whose worker or node dies
_TASKS_PER_CPU = 2
_SPARE_TASKS = 2  # waiting tasks are what makes an autoscaler add nodes

Key = TypeVar("Key")


class Job(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    size: int = 1  # in the units of the progress bar


class Cache(Protocol):
    """Keeps results in a subfolder of a command's folder."""

    @property
    def folder(self) -> Path: ...

    def load(self, name: Any) -> Any: ...

    def save(self, name: Any, result: Any, /) -> None: ...


def map_jobs(
    title: str,
    jobs: Mapping[Key, Job],
    session: AbstractContextManager[Any],
    cache: Cache | None = None,
    receive: Callable[[Any], Any] = lambda result: result,
) -> dict[Key, Any]:
    """Each job's result, in their order. The Ray `session` is entered only if one is missing.

    Each result goes through `receive`, and into the `cache`, as soon as it arrives.
    """
    results = {key: found for key in jobs if cache and (found := cache.load(key)) is not None}
    done, total = sum(jobs[key].size for key in results), sum(job.size for job in jobs.values())
    advice = "Without ray.cpus and ray.address it runs in this process"
    if cache:
        advice = f"Finished batches are kept: dtmarl resume run={cache.folder.parent}"
        if results:
            note(f"{done} of {total} {title} are already in {cache.folder.parent}")
    if missing := {key: job for key, job in jobs.items() if key not in results}:
        with session, progress(title, total, done) as report, closing(_run(missing, advice)) as run:
            require_resources(f"each of the {title}", cpus=1)
            for key, result in run:
                results[key] = receive(result)
                if cache:
                    cache.save(key, results[key])
                done += jobs[key].size
                report(done, "")
    return {key: results[key] for key in jobs}


def _run(jobs: Mapping[Key, Job], advice: str) -> Generator[tuple[Key, Any], None, None]:
    """Each job's key and result, as it finishes. Ending early cancels the other jobs."""
    import ray

    task_of = lru_cache(ray.remote(num_cpus=1, max_retries=_RETRIES))
    # What several jobs share goes to Ray's object store, from which each node fetches it once.
    arguments = [each for job in jobs.values() for each in job.arguments]
    uses, by_id = Counter(map(id, arguments)), {id(each): each for each in arguments}
    stored = {
        at: ray.put(by_id[at]) for at in by_id if uses[at] > 1 and not isinstance(by_id[at], int)
    }
    # Large jobs go first, so that small ones are left to even out the end.
    waiting = deque(sorted(jobs, key=lambda key: -jobs[key].size))
    running: dict[Any, Key] = {}
    try:
        while waiting or running:
            # A bounded queue leaves a shared cluster to others too, and follows its size.
            limit = _TASKS_PER_CPU * ray.cluster_resources().get("CPU", 0) + _SPARE_TASKS
            while waiting and len(running) < limit:
                job = jobs[key := waiting.popleft()]
                own = (stored.get(id(each), each) for each in job.arguments)
                running[task_of(job.function).remote(*own)] = key
            for finished in ray.wait(list(running), timeout=1)[0]:
                try:
                    result = ray.get(finished)
                except ray.exceptions.RayError as error:
                    reason = str(error).strip().splitlines()[-1]
                    raise UserError(f"a batch failed on a Ray worker: {reason}\n{advice}") from None
                yield running.pop(finished), result
    finally:
        # A Ray that outlives this call would go on with them. Only force stops a solver.
        for unwanted in running if ray.is_initialized() else ():
            ray.cancel(unwanted, force=True)
