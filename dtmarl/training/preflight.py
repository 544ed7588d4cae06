"""Checking that every node of a cluster can do its part, before any training starts there."""

import uuid
from collections.abc import Collection

from dtmarl import __version__
from dtmarl.config.plugins import Digests, code_digests, code_problem
from dtmarl.errors import UserError
from dtmarl.storage.location import Location
from dtmarl.storage.lock import LockState, lock_state
from dtmarl.storage.store import LONGEST_OUTAGE_S

_TIMEOUT_S = 120


def check_nodes(code: Collection[tuple[str, str]], shared: Location | None = None) -> None:
    """Every node with CPUs must have this dtmarl and the user's `code`, and see `shared`.

    The caller holds the lock on `shared`, which must look the same from every node.
    """
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    marker = f".probe-{uuid.uuid4().hex}"
    task = ray.remote(num_cpus=0)(_problem_here)
    plugins = code_digests(code)
    timeout_s = _TIMEOUT_S + (LONGEST_OUTAGE_S if shared and shared.is_uri else 0)
    lock = lock_state(shared.path) if shared and not shared.is_uri else None
    if shared:
        shared.write(marker, "")
    try:
        answers = {
            node_id: task.options(
                scheduling_strategy=NodeAffinitySchedulingStrategy(node_id, soft=False)
            ).remote(__version__, plugins, shared, marker, lock)
            for node_id in _working_nodes()
        }
        for node_id, answer in answers.items():
            try:
                problem = ray.get(answer, timeout=timeout_s)
            except ray.exceptions.RayError as error:
                reason = str(error).strip().splitlines()[-1]
                problem = f"cannot run dtmarl ({reason}); is it installed on every node?"
            if problem and (host := _working_nodes().get(node_id)):  # a lost node needs nothing
                raise UserError(f"node {node_name(host, node_id)} {problem}")
    finally:
        if shared:
            shared.remove(marker)


def node_name(host: str, node_id: str) -> str:
    """With Ray's id, because one machine can hold several nodes."""
    return f"{host}/{node_id[:8]}"


def not_shared(folder: Location) -> str:
    return (
        f"cannot see {folder}; a sweep needs a folder that every node mounts at the same path, "
        "or a URI such as s3://bucket/sweep"
    )


def _working_nodes() -> dict[str, str]:
    import ray

    nodes = (node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU"))
    return {node["NodeID"]: node["NodeManagerHostname"] for node in nodes}


def _problem_here(
    release: str, plugins: Digests, shared: Location | None, marker: str, lock: LockState | None
) -> str | None:
    if __version__ != release:
        return f"has dtmarl {__version__}, not {release}; install the same on every node"
    if problem := code_problem(plugins):
        return problem
    if shared:
        try:
            if not shared.has(marker):
                return not_shared(shared)
            reply = f".probe-{uuid.uuid4().hex}"
            shared.write(reply, "")
            shared.remove(reply)
            if lock and lock_state(shared.path) != lock:
                return (
                    f"does not share file locks on {shared} with this one, so two nodes could "
                    "write to one trial. Use a mount whose locks reach all nodes, or name the "
                    f"sweep's folder as {shared.path.as_uri()}, which needs no locks"
                )
        except (OSError, UserError) as error:
            return f"cannot write to {shared}: {error}"
    return None
