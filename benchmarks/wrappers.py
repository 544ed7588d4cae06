"""How much of a wrapper's reward the structured actor learns, at 20 devices and 5 stations.

    python benchmarks/wrappers.py ALGO [train's overrides]

The wrapper is examples/crowding.py, and `Crowding` below is the same charge as an objective, for
`anneal` and for scoring. `pretrained` is blind to it. All play 64 unseen snapshots.
"""

import sys
from pathlib import Path

import dtmarl
from dtmarl.network.batch import Floats, sum_by_station
from dtmarl.network.simulator import Simulator

SIZE = {"devices": 20, "stations": 5}
WRAPPER = f"{Path(__file__).parents[1]}/examples/crowding.py:Crowding"


class Crowding:
    def __init__(self, scenario: dtmarl.Scenario) -> None:
        pass

    def cost(
        self, snapshot: dtmarl.Snapshot, deployment: dtmarl.Deployment, outcome: dtmarl.Outcome
    ) -> Floats:
        return outcome.cost + 0.1 * (sum_by_station(deployment.twin, snapshot.stations) > 4).sum(1)


def main(algo: str, *overrides: str) -> None:
    run = dtmarl.train(*overrides, algo=algo, runners=0, scenario=SIZE, env={"wrapper": WRAPPER})
    plain = dtmarl.load_scenario(**SIZE)
    charged = dtmarl.load_scenario(plain, objective=f"{__file__}:Crowding")
    snapshot = Simulator.for_episodes(plain, 1, range(64)).snapshot
    searched, blind, learned = (
        dtmarl.deployment_cost(
            charged, snapshot, dtmarl.make_policy(*each).decide(snapshot)
        ).total.mean()
        for each in (("anneal", charged), ("pretrained", plain), (str(run.folder), plain))
    )
    print(
        f"crowding: anneal {searched:.4f}, pretrained {blind / searched - 1:+.1%}, "
        f"{algo} {learned / searched - 1:+.1%}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
