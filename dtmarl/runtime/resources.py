"""What the running Ray has, and has free."""

from dtmarl.errors import UserError
from dtmarl.runtime.progress import note


def require_resources(purpose: str, cpus: float, gpus: float = 0) -> None:
    """Refuse a request that the running Ray cannot meet, for which it would wait for ever."""
    import ray

    available = ray.cluster_resources()
    for kind, needed in (("CPU", cpus), ("GPU", gpus)):
        if needed > available.get(kind, 0):
            raise UserError(
                f"{purpose} needs {needed:g} {kind}s, but Ray has {available.get(kind, 0):g}"
            )


def cluster_cpus() -> int:
    import ray

    return int(ray.cluster_resources().get("CPU", 0))


def mention_busy_cpus(purpose: str, cpus: float) -> None:
    """Say so if Ray will make a request wait for other jobs."""
    import ray

    if cpus > ray.available_resources().get("CPU", 0):
        note(f"waiting for Ray to start {purpose}: {free_resources()}")


def free_resources() -> str:
    import ray

    free, total = ray.available_resources(), ray.cluster_resources()
    kinds = ("CPU", "GPU") if "GPU" in total else ("CPU",)
    counts = (f"{free.get(kind, 0):g} of {total.get(kind, 0):g} {kind}s" for kind in kinds)
    return f"{' and '.join(counts)} are free"
