"""Every use of Ray's private parts, each with its reason. They are why Ray's version is pinned."""

import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from dtmarl.redaction import redacted
from dtmarl.runtime.progress import note

_HANDSHAKE = """
import os, sys, threading, ray
threading.Timer(float(sys.argv[2]), os._exit, [1]).start()
try:
    ray._raylet.GcsClient(address=sys.argv[1])
except Exception as error:
    os._exit(0 if isinstance(error, ray.exceptions.AuthenticationError) else 1)
os._exit(0)
"""


def binding(loopback: bool) -> AbstractContextManager[None]:
    """Ray reads the variable that chooses its address on import, which may have happened."""
    from ray._private import ray_constants

    return _replaced(ray_constants, "ENABLE_RAY_CLUSTER", not loopback)


def no_api_server() -> AbstractContextManager[None]:
    """The API server queries cloud metadata addresses, even with the dashboard off."""
    from ray._private import node

    return _replaced(node.Node, "start_api_server", lambda *_, **__: None)


def short_error_reports() -> AbstractContextManager[None]:
    """Ray would report a lost worker or node on standard output, with pages of its logs."""
    from ray._private import worker

    def first_sentences(message: dict[str, Any], ignore_prefix: bool) -> None:
        for text in message["lines"]:
            note("ray: " + re.split(r"\n|(?<=\.) ", text.strip(), maxsplit=1)[0])

    return _replaced(worker, "print_to_stdstream", first_sentences)


def redacted_command_line() -> AbstractContextManager[None]:
    """Ray records the driver's command line in its table of jobs, which dashboards show."""
    from ray._private import utils

    command_line = utils.get_entrypoint_name
    return _replaced(utils, "get_entrypoint_name", lambda: redacted(command_line()))


def own_process_groups() -> AbstractContextManager[None]:
    """`timeout` signals a whole process group, and Ray must outlast that for training to save.

    Its processes leave our group only on systems where the kernel ends them when we die.
    """
    from ray._private import services, utils

    apart = partial(services.ConsolePopen, start_new_session=utils.detect_fate_sharing_support())
    return _replaced(services, "ConsolePopen", apart)


def results_folder(path: str) -> AbstractContextManager[None]:
    """RLlib would leave an empty folder in ~/ray_results for every algorithm that is built."""
    from ray.tune.trainable import trainable

    return _replaced(trainable, "DEFAULT_STORAGE_PATH", path)


def no_process_group() -> AbstractContextManager[None]:
    """A learner group would start torch.distributed, whose store listens on every address."""
    from ray.rllib.core.learner import learner_group
    from ray.train.backend import BackendConfig

    return _replaced(learner_group, "_get_backend_config", lambda _: BackendConfig())


def learner_number(learner: Any) -> int:
    return int(learner._learner_index)


def end_learners(group: Any) -> None:
    """`LearnerGroup.shutdown` waits for each learner's answer, which a lost one never gives."""
    import ray

    group._is_shut_down = True
    for worker in group._workers:
        ray.kill(worker)


def start_node(address: str, is_head: bool, **options: Any) -> str:
    """`ray start` in this process, where `no_api_server` holds. Returns the head's address.

    The system picks all ports, so jobs can share a machine. The node dies with this process.
    """
    from ray._private import node, parameter, services

    parameters = parameter.RayParams(
        node_ip_address=address if is_head else services.get_node_ip_address(address),
        gcs_address=None if is_head else address,
        dashboard_agent_listen_port=0,
        include_dashboard=False,
        include_log_monitor=False,
        no_monitor=True,
        **options,
    )
    return str(node.Node(parameters, head=is_head, shutdown_at_exit=False).gcs_address)


def raylet_pid() -> int:
    """The parent of a private Ray's agent processes, which no public call names."""
    from ray._private import worker

    return int(worker._global_node.all_processes["raylet"][0].process.pid)


def running_cluster_address() -> str:
    """What the address "auto" stands for, so that it can be tested before Ray waits on it."""
    from ray._private.services import canonicalize_bootstrap_address

    return str(canonicalize_bootstrap_address("auto"))


def handshake_command(address: str, timeout_s: float) -> list[str]:
    """A command that succeeds if a Ray head answers at `address`, if only to refuse our token.

    Ray's client retries for minutes and cannot be interrupted, so it gets a process of its own.
    """
    return [sys.executable, "-P", "-c", _HANDSHAKE, address, str(timeout_s)]


def set_flag(name: str) -> None:
    """Raise a flag that all workers see. An actor that held it could be lost with its node."""
    from ray.experimental import internal_kv

    internal_kv._internal_kv_put(name, b"set")


def is_flag_set(name: str) -> bool:
    from ray.experimental import internal_kv

    return bool(internal_kv._internal_kv_exists(name))


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)
