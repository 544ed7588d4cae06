"""The one place that starts or joins Ray.

Left to itself Ray binds the machine's outward address, asks cloud metadata addresses where it
is, and may join a cluster that happens to be running. A local run here does none of that.
"""

import atexit
import ipaddress
import logging
import os
import re
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from dtmarl.errors import UserError
from dtmarl.runtime import machine, ray_internals
from dtmarl.runtime.process_state import environment, handlers_restored
from dtmarl.runtime.progress import note

_CONNECT_TIMEOUT_S = 10
_OBJECT_STORE_BYTES = 200 * 2**20  # Ray's default reserves 30% of the machine's memory
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    # Under `uv run`, workers would otherwise get an empty environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    # Training waits for its workers, which Ray's default of 15 would starve on a busy machine.
    "RAY_worker_niceness": "0",
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# `ray job submit` sets both. The job's runtime environment names files that only its cluster has.
_JOB_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"
_NO_CLUSTER = {"RAY_ADDRESS": None, _JOB_VARIABLE: None}
# Kills the given processes when its standard input closes, which happens when we die. psutil
# checks each process's start time, so it spares another process that has been given the same id.
_REAPER = """
import contextlib, sys
sys.path.append(sys.argv[1])
import psutil
agents = [psutil.Process(int(each)) for each in sys.argv[2:]]
sys.stdin.read()
for agent in agents:
    with contextlib.suppress(psutil.Error):
        agent.kill()
"""

_until_exit = ExitStack()
_private_head: str | None = None  # the address of the last Ray that was started here


@contextmanager
def ray_session(
    address: str | None = None, cpus: int | None = None, gpus: int = 0
) -> Iterator[None]:
    """Hold Ray for the length of a `with` block. A Ray that is running already is used as it is.

    Args:
        address: HOST:PORT of a cluster to join, or "auto". `None` starts a private Ray that
            listens only on loopback.
        cpus: How many CPUs a private Ray may use; `None` for all.
        gpus: Above 0, a private Ray may use the machine's GPUs.

    Raises:
        UserError: The cluster does not answer, or this process is connected to another.
    """
    if is_running():
        _require_connected_to(address)
        yield
        return
    if address is None:
        _mention_unused_cluster()
    with _ray_settings(address is None or _is_loopback(address), is_new=address is None):
        import ray

        try:
            if address is None:
                _start_private(cpus, gpus)
                with _agents_die_with_us():
                    yield
            else:
                _join(address)
                yield
        finally:
            ray.shutdown()


def require_ray() -> None:
    """If no Ray is running, start a private one for the rest of the process, before RLlib can
    start one with Ray's defaults."""
    if not is_running():
        _until_exit.close()  # the user may have shut the last one down
        _until_exit.enter_context(ray_session(gpus=1))
        atexit.register(_until_exit.close)


def is_running() -> bool:
    """Whether this process is connected to Ray. Asking does not import it."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def is_private() -> bool:
    """Whether the running Ray was started here, and so has no node but this machine."""
    return _head() == _private_head


@contextmanager
def local_cluster(nodes: int, cpus_per_node: int) -> Iterator[Any]:
    """Several Ray nodes on this machine's loopback, as a `ray.cluster_utils.Cluster`."""
    with _ray_settings(loopback=True, is_new=True):
        from ray.cluster_utils import Cluster

        # As everywhere in Ray, so that a command in another shell can join without being told.
        cluster = Cluster(enable_token_auth=os.environ.get("RAY_AUTH_MODE") != "disabled")
        try:
            for _ in range(nodes):
                cluster.add_node(
                    num_cpus=cpus_per_node,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    include_dashboard=False,
                )
            yield cluster
        finally:
            cluster.shutdown()


@contextmanager
def cluster_node(address: str, is_head: bool, cpus: int, gpus: int) -> Iterator[str]:
    """One node of a cluster. Yields the head's HOST:PORT, and leaves no process or file behind.

    `address` is that of the head: a HOST for the head itself, which takes any free port.
    """
    import psutil

    parent = machine.ray_parent(extra=len("-12345678"))  # of the temporary folder's name
    Path(parent).mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(
            prefix="ray-", dir=parent, ignore_cleanup_errors=True
        ) as folder,
        environment({"RAY_TMPDIR": None}),
        _ray_settings(loopback=False, is_new=True),
    ):
        if is_head:
            address = socket.gethostbyname(address)
            socket.create_server((address, 0)).close()  # with another's address Ray would hang
        else:
            _require_answer(address)
        sizes = {"num_cpus": cpus, "num_gpus": gpus, "object_store_memory": _OBJECT_STORE_BYTES}
        try:
            yield ray_internals.start_node(address, is_head, temp_dir=folder, **sizes)
        finally:
            for process in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    process.kill()


def _mention_unused_cluster() -> None:
    inherited = os.environ.get("RAY_ADDRESS", "")
    if _JOB_VARIABLE in os.environ:
        found, address = "this is a Ray job, but its cluster is not used", "auto"
    elif inherited not in ("", "local"):
        found = "RAY_ADDRESS is set, but not used"
        # Any other form is a URL, which we cannot join and which may hold a password.
        is_head = re.fullmatch(r"auto|[\w.:\[\]-]+:\d+", inherited)
        address = inherited if is_head else "HOST:PORT of its head node"
    else:
        return
    note(f"{found}: starting a private Ray here. To run on the cluster, add ray.address={address}")


@contextmanager
def _ray_settings(loopback: bool, is_new: bool) -> Iterator[None]:
    variables: dict[str, str | None] = {**_QUIET, **machine.ray_variables(may_make_token=is_new)}
    if not is_new:
        variables.pop("RAY_TMPDIR", None)  # there `ray start` has left the address for "auto"
    elif os.environ.get("RAY_TMPDIR") and (folder := variables.get("RAY_TMPDIR")):
        note(f"RAY_TMPDIR is too long for Ray's sockets, or read-only; using {folder}")
    with (
        environment(
            variables | (_LOOPBACK_ONLY if loopback else {}) | (_NO_CLUSTER if is_new else {})
        ),
        _results_outside_home(),
        handlers_restored(),
        ray_internals.binding(loopback),
        ray_internals.no_api_server(),
        ray_internals.short_error_reports(),
        ray_internals.redacted_command_line(),
    ):
        yield


def _results_outside_home() -> AbstractContextManager[None]:
    """RLlib makes a folder in ~/ray_results for each algorithm that a user builds."""
    if machine.is_writable("~/ray_results") or not (spare := machine.spare_folder()):
        return nullcontext()
    return ray_internals.results_folder(str(spare / "ray_results"))


def _start_private(cpus: int | None, gpus: int) -> None:
    global _private_head
    import ray

    with ray_internals.own_process_groups():
        ray.init(
            address="local",
            num_cpus=cpus,
            num_gpus=None if gpus else 0,
            object_store_memory=_OBJECT_STORE_BYTES,
            include_dashboard=False,
            logging_level=logging.ERROR,
            log_to_driver=False,
        )
    _private_head = _head()


def _head() -> str:
    import ray

    return str(ray.get_runtime_context().gcs_address)


def _require_connected_to(address: str | None) -> None:
    """Only ports are compared, because one head has many host names."""
    if address is None or (address == "auto" and not is_private()):
        return
    if address == "auto" or _host_and_port(address)[1] != _host_and_port(_head())[1]:
        raise UserError(
            f"ray.address={address}, but this process is connected to the Ray at {_head()}; "
            "leave the address out, or end that session first"
        )


@contextmanager
def _agents_die_with_us() -> Iterator[None]:
    """After a SIGKILL, a private Ray's agents would spend a minute reporting to its dead head."""
    import psutil  # comes with Ray

    agents = []
    for child in psutil.Process(ray_internals.raylet_pid()).children():
        with suppress(psutil.Error):
            if re.match(r"ray::\w+Agent", child.name()):
                agents.append(str(child.pid))
    command = [sys.executable, "-I", "-c", _REAPER, str(Path(psutil.__file__).parents[1]), *agents]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True
    ) as reaper:
        try:
            yield
        finally:
            reaper.kill()


def _join(address: str) -> None:
    import ray

    try:
        found = ray_internals.running_cluster_address() if address == "auto" else address
        _require_answer(found)
        ray.init(address=found, logging_level=logging.ERROR, log_to_driver=False)
    except (OSError, RuntimeError, ray.exceptions.AuthenticationError) as error:
        reason = str(error).strip()
        if "No node info found" in reason:
            reason = "this machine is not one of its nodes; run the command on the head node"
        raise UserError(f"cannot join the Ray cluster at ray.address={address}: {reason}") from None


def _require_answer(address: str) -> None:
    socket.create_connection(_host_and_port(address), _CONNECT_TIMEOUT_S).close()
    command = ray_internals.handshake_command(address, _CONNECT_TIMEOUT_S)
    if subprocess.run(command, capture_output=True, check=False).returncode:
        raise ConnectionError(
            "the port is open, but no Ray head answers there. Give the port of "
            "`ray start --head` (6379 by default), not that of the dashboard"
        )


def _host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise UserError(f"ray.address={address} must be HOST:PORT of the head node, or auto")
    return host.strip("[]"), int(port)


def _is_loopback(address: str) -> bool:
    if address == "auto":
        return False
    host, _ = _host_and_port(address)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
