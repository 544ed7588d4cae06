"""The one place that starts or joins Ray.

Left to itself Ray binds the machine's outward address, asks cloud metadata addresses where it
is, and may join a cluster that happens to be running. A local run here does none of that.
"""

import ipaddress
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

from dtmarl.errors import UserError
from dtmarl.settings import Count, Settings

_CONNECT_TIMEOUT_S = 10
_OBJECT_STORE_BYTES = 200 * 2**20  # Ray's default reserves 30% of the machine's memory
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    # Under `uv run`, workers would otherwise get an empty environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


class RaySettings(Settings):
    address: str | None
    cpus: Count | None


@contextmanager
def ray_session(settings: RaySettings, gpus: int = 0) -> Iterator[None]:
    """Join the cluster at `settings.address`, or else run a private Ray on loopback.

    Inside a Ray worker or another session this does nothing. `gpus` is how many a private Ray
    may use.
    """
    with _environment(loopback=settings.address is None or _is_loopback(settings.address)):
        import ray

        if ray.is_initialized():
            yield
            return
        try:
            if settings.address is None:
                ray.init(
                    address="local",
                    num_cpus=settings.cpus,
                    num_gpus=None if gpus else 0,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    include_dashboard=False,
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                )
            else:
                _join(settings.address)
            yield
        finally:
            ray.shutdown()


@contextmanager
def local_cluster(nodes: int, cpus_per_node: int) -> Iterator[Any]:
    """Several Ray nodes on this machine's loopback, as a `ray.cluster_utils.Cluster`."""
    with _environment(loopback=True):
        from ray.cluster_utils import Cluster

        cluster = Cluster(enable_token_auth=os.environ.get("RAY_AUTH_MODE") == "token")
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


def require_resources(purpose: str, cpus: float, gpus: float = 0) -> None:
    """Refuse a request that the running Ray cannot meet, for which it would wait for ever."""
    import ray

    available = ray.cluster_resources()
    for kind, needed in (("CPU", cpus), ("GPU", gpus)):
        if needed > available.get(kind, 0):
            raise UserError(
                f"{purpose} needs {needed:g} {kind}s, but Ray has {available.get(kind, 0):g}"
            )


@contextmanager
def _environment(loopback: bool) -> Iterator[None]:
    os.environ.update(_QUIET)
    with mock.patch.dict(os.environ, _LOOPBACK_ONLY if loopback else {}):
        from ray._private import node, ray_constants

        # Ray reads the variable once, on import, and that may have happened already.
        # Its API server is what queries the metadata addresses, even with the dashboard off.
        with (
            mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", not loopback),
            mock.patch.object(node.Node, "start_api_server"),
        ):
            yield


def _join(address: str) -> None:
    import ray

    try:
        # Ray itself retries a dead address for many minutes.
        if address != "auto":
            socket.create_connection(_host_and_port(address), _CONNECT_TIMEOUT_S).close()
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (OSError, ray.exceptions.AuthenticationError) as error:
        raise UserError(f"cannot join the Ray cluster at ray.address={address}: {error}") from None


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
