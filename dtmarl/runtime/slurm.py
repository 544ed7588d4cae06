"""For cluster/slurm.sh: runs a sweep's command on a Ray cluster made of the Slurm job's nodes.

The batch script calls this with the command. It calls itself without one on every node, through
`srun`, and talks to those copies through srun's pipes. Each reports the head's address once its
Ray node is up, or an empty one if that fails. The workers first read that address from their input.
All end when their input closes.
"""

import os
import re
import secrets
import select
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dtmarl.errors import UserError
from dtmarl.runtime.progress import note, warn
from dtmarl.runtime.session import cluster_node

_HEAD_ADDRESS = "DTMARL_HEAD_ADDRESS"
_HEAD_NODE = "DTMARL_HEAD_NODE"
_REPORT = "dtmarl head: "  # a site's prologue may print lines too
_LEAST_MB_PER_CPU = 1024
_SHUTDOWN_S = 20  # a node that is cut off never confirms its end


def run_job(command: list[str]) -> int:
    """Returns the command's exit code. The last line of the log says what to do next."""
    sweep: subprocess.Popen[bytes] | None = None
    code, is_stopped = 1, False

    def stop(number: int, frame: object) -> None:
        nonlocal is_stopped
        is_stopped = True
        if sweep is None:
            raise KeyboardInterrupt
        sweep.terminate()

    signal.signal(signal.SIGTERM, stop)
    try:
        with _cluster() as address:
            sweep = subprocess.Popen([*command, f"ray.address={address}"])
            code = sweep.wait()
    except KeyboardInterrupt:
        pass
    except (UserError, OSError) as error:
        note(f"error: {error}")
    if code == 0:
        note("The sweep has finished.")
    elif is_stopped or code > 128:
        note("The sweep has not finished. Unless Slurm has requeued the job, submit it again.")
        return 128 + signal.SIGTERM
    else:
        note("The sweep has failed. Put right what is reported above, and submit the job again.")
    return code if code >= 0 else 128 - code


@contextmanager
def _cluster() -> Iterator[str]:
    """Yields the head's address once Ray is up on every node."""
    nodes, cpus = int(os.environ["SLURM_JOB_NUM_NODES"]), _cpus()
    per_cpu_mb = int(os.environ.get("SLURM_MEM_PER_CPU", 0))
    memory_mb = int(os.environ.get("SLURM_MEM_PER_NODE", 0)) or per_cpu_mb * cpus
    if 0 < memory_mb < _LEAST_MB_PER_CPU * cpus:
        warn(
            f"{memory_mb} MB may be too little for --cpus-per-task={cpus}; ask for more with --mem"
        )
    # A token for this job alone, so that the nodes need no shared home.
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))
    os.environ["RAY_AUTH_MODE"] = "token"
    os.environ[_HEAD_NODE] = os.environ["SLURMD_NODENAME"]
    os.environ[_HEAD_ADDRESS] = os.environ.get(_HEAD_ADDRESS) or _own_address()
    # One step for all nodes, so that each gets its own share of the job's GPUs.
    step = [f"--nodes={nodes}", f"--ntasks={nodes}", "--ntasks-per-node=1", "--export=ALL"]
    step += [f"--cpus-per-task={cpus}", "--kill-on-bad-exit=1", "--no-kill", "--wait=0", "--quiet"]
    srun = subprocess.Popen(
        ["srun", *step, sys.executable, "-m", "dtmarl.runtime.slurm"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    assert srun.stdin and srun.stdout
    addresses = (line.partition(_REPORT)[2].strip() for line in srun.stdout if _REPORT in line)
    try:
        if head := next(addresses, ""):
            print(head, file=srun.stdin, flush=True)
        if not head or not all(next(addresses, "") for _ in range(nodes - 1)):
            raise UserError("Ray did not start on every node")
        note(f"Ray is up on {os.environ['SLURM_JOB_NODELIST']}, with its head at {head}")
        yield head
    finally:
        with suppress(subprocess.TimeoutExpired):
            srun.communicate(timeout=_SHUTDOWN_S)


def _own_address() -> str:
    """Where Slurm reaches this node. Its name may be an alias that only Slurm knows."""
    shown = ["scontrol", "show", "node", os.environ["SLURM_JOB_NODELIST"]]
    text = subprocess.run(shown, stdout=subprocess.PIPE, text=True, check=False).stdout
    hosts = dict(re.findall(r"NodeName=(\S+).*?NodeAddr=(\S+)", text, re.DOTALL))
    try:
        address = socket.gethostbyname(hosts.pop(os.environ["SLURMD_NODENAME"]))
        # Debian gives a host's own name the address 127.0.1.1. The route to another node starts
        # at the right one, and asking for that route sends nothing.
        if address.startswith("127.") and hosts:
            with socket.socket(type=socket.SOCK_DGRAM) as route:
                route.connect((hosts.popitem()[1], 9))
                address = route.getsockname()[0]
    except (KeyError, OSError) as error:
        raise UserError(
            f"cannot find the first node's address ({error}); set {_HEAD_ADDRESS} in the script"
        ) from None
    return address


def _cpus() -> int:
    return int(os.environ.get("SLURM_CPUS_PER_TASK", 1))


def run_node() -> None:
    # Slurm sends SIGTERM to every process of a job that it pre-empts, requeues or cancels. Ray
    # must outlast that for the trials to save, and its processes inherit this mask.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    name = os.environ["SLURMD_NODENAME"]
    is_head = name == os.environ[_HEAD_NODE]
    if not (address := os.environ[_HEAD_ADDRESS] if is_head else sys.stdin.readline().strip()):
        return  # the job ended before its head was up
    gpus = int(os.environ.get("SLURM_GPUS_ON_NODE", 0))
    try:
        with cluster_node(address, is_head, _cpus(), gpus) as head:
            print(_REPORT + head, flush=True)
            # A raylet that has lost its head exits, and then no input would come.
            while not os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG):
                if select.select([0], [], [], 1)[0] and not os.read(0, 4096):
                    break
    except (UserError, OSError) as error:
        note(
            f"error: Ray cannot start on {name} with its head at {address}: {error}. "
            f"{_HEAD_ADDRESS} in the script sets the head's address"
        )
        print(_REPORT, flush=True)  # a failing exit would have Slurm kill the others, slowly


if __name__ == "__main__":
    if command := sys.argv[1:]:
        sys.exit(run_job(command))
    run_node()
