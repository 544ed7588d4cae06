"""Separate hosts on a private network, from `test-hosts`, and tiny sweeps to run on them."""

import csv
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

# The sweeps are steered and compared as those on one machine are.
from tests.training.faults.conftest import gate, outcome, tiny, undisturbed  # noqa: F401

ROOT = Path(__file__).parents[2]
TOOLS = ROOT / ".venv-cluster"
PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:{TOOLS}/seaweedfs/bin"
PROGRAMS = (
    "bindfs",
    "ip",
    "munged",
    "rsync",
    "sbatch",
    "slurmctld",
    "slurmd",
    "sshd",
    "tmux",
    "weed",
)
PATIENCE_S = 400


class Hosts:
    """Runs commands on `login`, `node1` and so on. All of them end when this is closed."""

    def __init__(self, folder, count, options):
        self.folder = folder
        shared = {folder.parent, ROOT, Path(sys.prefix)}
        keep = " ".join(str(each) for each in sorted(shared) if each.is_relative_to("/tmp"))
        inherited = {k: v for k, v in os.environ.items() if not re.match("RAY_|S(LURM|BATCH)_", k)}
        self._process = subprocess.Popen(
            [ROOT / "tests/cluster/test-hosts", str(count), "sh", "-c", "env -0; echo; cat"],
            env={**inherited, "PATH": PATH, "KEEP": keep, "TMPDIR": "/tmp", **options},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
        )

    def wait_until_up(self):
        import psutil

        text = b""
        while not text.endswith(b"\0\n"):
            line = self._process.stdout.readline()
            assert line, "test-hosts failed"
            text += line
        self.env = dict(each.split("=", 1) for each in text.decode().split("\0")[:-1])
        self.root = Path(self.env["TEST_HOSTS"])
        (unshare,) = psutil.Process(self._process.pid).children()
        (self.init,) = unshare.children()

    def close(self):
        self._process.communicate()
        for log in sorted(self.folder.glob("*.out")):  # pytest shows these if the test failed
            print(f"--- {log.name}\n{log.read_text()}")

    def start(self, *command, on=None, env=None, **options):
        enter = ["nsenter", f"--target={self.init.pid}", "--net", "--mount", "--uts", "--pid"]
        enter += ["env", f"--chdir={self.folder}", *(["on", on] if on else [])]
        piped = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
        }
        return subprocess.Popen(
            [*enter, *map(str, command)], env=self.env | (env or {}), text=True, **piped | options
        )

    def run(self, *command, code=0, **options):
        process = self.start(*command, **options)
        output = process.communicate(timeout=PATIENCE_S)[0]
        assert process.returncode == code, output
        return output.strip()

    def processes(self, text):
        """Those on any host whose command line has `text`."""
        import psutil

        found, ours = [], Path(f"/proc/{self.init.pid}/ns/pid").readlink()
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                is_ours = Path(f"/proc/{process.pid}/ns/pid").readlink() == ours
                found += [process] * (is_ours and text in " ".join(process.cmdline()))
        return found

    def submit(self, *options, sweep, env=None):
        """The shipped script, on two nodes with one CPU each."""
        small = ("--parsable", "--cpus-per-task=1", "--output=%j.out")
        script = ROOT / "cluster/slurm.sh"
        return Job(self, self.run("sbatch", *small, *options, script, *sweep, env=env))


class Job:
    def __init__(self, hosts, number):
        self._hosts, self.number = hosts, number

    def __getitem__(self, field):
        shown = self._hosts.run("scontrol", "show", "job", self.number)
        return re.search(rf"\b{field}=(\S*)", shown)[1]

    @property
    def log(self):
        file = Path(self["StdOut"])
        return file.read_text() if file.exists() else ""

    @property
    def nodes(self):
        return self._hosts.run("scontrol", "show", "hostnames", self["NodeList"]).split()

    def has_ended(self):
        return self["JobState"] in ("COMPLETED", "FAILED", "TIMEOUT", "CANCELLED", "NODE_FAIL")

    def wait_for(self, condition):
        """Fails as soon as the job has ended without it."""
        _wait(lambda: self.has_ended() or condition())
        assert not self.has_ended() or condition()

    def end(self):
        """Waits, and returns the job's state and the last line of its log."""
        _wait(self.has_ended)
        return self["JobState"], self.log.splitlines()[-1]


def _wait(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return found


@pytest.fixture(scope="session")
def wait_for():
    return _wait


@pytest.fixture
def hosts(tmp_path):
    """`hosts(2, SLURM="1")` brings up two hosts, which share `tmp_path`."""
    missing = [name for name in PROGRAMS if not shutil.which(name, path=PATH)]
    if sys.platform != "linux" or os.geteuid() or missing:
        needs = ", ".join(["Linux", "root", *missing])
        # CI must not pass without these tests.
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            f"needs {needs}; tests/cluster/install installs the programs"
        )
    with ExitStack() as stack:

        def bring_up(count, **options):
            stack.callback((made := Hosts(tmp_path, count, options)).close)
            made.wait_until_up()
            return made

        yield bring_up


@pytest.fixture(scope="session")
def ray_default():
    """A PYTHONPATH with what `ray[default]` adds, grpcio among it."""
    paths = [os.environ.get("PYTHONPATH"), *TOOLS.glob("lib/*/site-packages")]
    return ":".join(map(str, filter(None, paths)))


@pytest.fixture
def sweep(tiny, gate):  # noqa: F811
    """The overrides of a sweep whose trials `gate` can hold; all but its seeds."""
    return [*(each for each in tiny() if not each.startswith("ray.")), gate.override]


@pytest.fixture(scope="session")
def table():
    def read(folder):
        path = folder / "sweep.csv"
        return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []

    return read


@pytest.fixture
def assert_undisturbed(table, outcome, undisturbed):  # noqa: F811
    """Asserts that a sweep has the costs, weights and final state of runs that were left alone."""

    def check(folder, seeds):
        for row, seed in zip(table(folder), seeds, strict=True):
            expected = undisturbed("maddpg", "paper", f"seed={seed}")
            assert f"\n20,{row['cost']}," in (expected / "metrics.csv").read_text()
            assert outcome(folder / row["trial"]) == outcome(expected)

    return check
