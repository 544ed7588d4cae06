from functools import cache

import numpy as np
import pytest

from dtmarl.aoci.sweep.grid import solve_grid
from dtmarl.api.reproduce import plan_stages
from dtmarl.api.settings import compose_job
from dtmarl.experiments.joint.simulation import JointResult
from dtmarl.experiments.paper.plan import Plan
from dtmarl.experiments.paper.results import Results

_SAMPLES = 30


@pytest.fixture(scope="session")
def plan():
    values = compose_job("reproduce", ["size.runs=4", "size.run_slots=20"]).values
    return Plan.parse({name: values[name] for name in Plan.model_fields})


@pytest.fixture(scope="session")
def invent(plan):
    """Results with real update policies, and placement costs that the test chooses."""

    @cache
    def grids(omega):
        return {
            change: solve_grid(
                sweep.replace(omega=omega, monte_carlo=sweep.monte_carlo.replace(warmup_slots=0))
            )
            for change, sweep in plan_stages(plan).updates.items()
        }

    def make(
        trained=lambda k, b: 1.0,
        baselines=(2.0, 3.0),
        exact=0.99,
        bound=0.98,
        curve=((0, 5.0), (100, 1.01), (1000, 1.0)),
        schedulers=(9.0, 12.0, 10.0),
        noise=0.001,
    ):
        rng = np.random.default_rng(0)

        def around(mean):
            errors = rng.standard_normal(_SAMPLES)
            return mean * (1 + noise * (errors - errors.mean()))

        def played(costs):
            scales = {"cost": 1, "latency_ms": 1000, "hosts": 2, "energy_j": 5}
            return {
                f"{policy}.{name}": around(scale * cost)
                for policy, cost in costs.items()
                for name, scale in scales.items()
            }

        networks = plan.networks()
        others = dict(zip(("nearest", "random"), baselines, strict=True))
        solvers = {"trained": 1.0, "greedy": 1.2, "local_search": 1.1, "exact": exact}
        total = np.array([around(each) for each in schedulers]).T[..., None]
        link = np.ones((_SAMPLES, 1))
        return Results(
            plan=plan,
            curves={each: [{"iteration": i, "cost": c} for i, c in curve] for each in networks},
            episodes={each: played({"trained": trained(*each), **others}) for each in networks},
            first_slots={
                each: played(solvers) | {"lower_bound": around(bound)} for each in networks
            },
            updates=grids(1),
            free_updates=grids(0),
            joint=JointResult(link, link, total / 2, total / 24, 0 * total, total, around(8.5)),
        )

    return make
