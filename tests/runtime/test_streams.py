import os
import signal
import subprocess
import sys

import pytest

from dtmarl.runtime.signals import stop_request

CHATTY = """
import pathlib, sys
from dtmarl.runtime.progress import note, progress
note("before")
with progress("work", 3) as report:
    for done in range(3):
        print("a plug-in's line", flush=True)
        print("another", file=sys.stderr)
        report(done, "")
pathlib.Path("done").touch()
"""


@pytest.mark.parametrize("channel", [os.pipe, os.openpty])
def test_work_goes_on_when_its_reader_has_gone(channel, tmp_path):
    reader, writer = channel()
    os.close(reader)
    env = {**os.environ, "FORCE_COLOR": "1"} if channel is os.openpty else None  # draws the bar
    code = subprocess.call(
        [sys.executable, "-c", CHATTY], stdout=writer, stderr=writer, cwd=tmp_path, env=env
    )
    os.close(writer)
    assert code == 0 and (tmp_path / "done").exists()


@pytest.mark.parametrize(("inherited", "code"), [(signal.SIG_DFL, 129), (signal.SIG_IGN, 0)])
def test_a_hangup_asks_to_stop_unless_nohup_ignores_it(inherited, code):
    before = signal.signal(signal.SIGHUP, inherited)
    try:
        with stop_request() as stop:
            stop.defer()
            signal.raise_signal(signal.SIGHUP)
        assert (stop.exit_code, signal.getsignal(signal.SIGHUP)) == (code, inherited)
    finally:
        signal.signal(signal.SIGHUP, before)
