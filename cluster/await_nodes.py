"""The last step of `ray up` on the head: wait until the launcher's workers have joined."""

import sys
import time
from pathlib import Path

import ray
import yaml

from dtmarl.runtime.progress import note
from dtmarl.runtime.session import ray_session

PATIENCE_S = 1800  # the workers install torch meanwhile

config = yaml.safe_load(Path("~/ray_bootstrap_config.yaml").expanduser().read_text())
wanted = 1 + config["available_node_types"][config["head_node_type"]]["min_workers"]
deadline_s, found = time.monotonic() + PATIENCE_S, []
with ray_session("auto"):
    while len(found) < wanted:
        if time.monotonic() > deadline_s:
            sys.exit("error: some workers have not joined; `ray monitor` shows their setup")
        time.sleep(1)
        before, found = found, [node["NodeManagerAddress"] for node in ray.nodes() if node["Alive"]]
        if len(found) != len(before):
            note(f"{len(found)} of {wanted} nodes are up: {' '.join(sorted(found))}")
