"""Independent calls as Ray tasks, whose results the driver keeps as they arrive."""

from collections import deque
from collections.abc import Callable, Generator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from dtmarl.errors import UserError

_RETRIES = 10  # of a batch whose worker or node dies
_TASKS_PER_CPU = 2
_SPARE_TASKS = 2  # waiting tasks are what makes an autoscaler add nodes

Key = TypeVar("Key")
Result = TypeVar("Result")


def run_tasks(
    function: Callable[..., Result],
    calls: Mapping[Key, tuple[Any, ...]],
    folder: Path | None = None,
) -> Generator[tuple[Key, Result], None, None]:
    """Each call's key and result, as it finishes. Ending early cancels the other calls.

    The caller holds Ray. If it saves the results to `folder`, an error says how to resume.
    """
    import ray

    task = ray.remote(num_cpus=1, max_retries=_RETRIES)(function)
    waiting = deque(calls)
    running: dict[Any, Key] = {}
    try:
        while waiting or running:
            # A bounded queue leaves a shared cluster to others too, and follows its size.
            limit = _TASKS_PER_CPU * ray.cluster_resources().get("CPU", 0) + _SPARE_TASKS
            while waiting and len(running) < limit:
                key = waiting.popleft()
                running[task.remote(*calls[key])] = key
            for finished in ray.wait(list(running), timeout=1)[0]:
                try:
                    result = ray.get(finished)
                except ray.exceptions.RayError as error:
                    reason = str(error).strip().splitlines()[-1]
                    advice = (
                        f"Finished batches are kept: dtmarl resume run={folder}"
                        if folder
                        else "Without ray.cpus and ray.address it runs in this process"
                    )
                    raise UserError(f"a batch failed on a Ray worker: {reason}\n{advice}") from None
                yield running.pop(finished), result
    finally:
        # A Ray that outlives this call would go on with them. Only force stops a solver.
        for unwanted in running if ray.is_initialized() else ():
            ray.cancel(unwanted, force=True)
