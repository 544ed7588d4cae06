"""What is reported of a slot."""

import numpy as np

from dtmarl.errors import UserError
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import Deployment, LocalDeployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE, Snapshot
from dtmarl.objective.cost import Cost

TERM_COLUMNS = ("energy_j", "missed", "freshness", "built_in")
"""The unweighted terms beside latency and operating cost. All but the first can be absent."""

LOCAL_COLUMNS = {"sent_bytes": ".0f", "forced_hosts": ".3f", "forced_twins": ".3f"}
"""What only a policy of `model=local` reports, with the formats for a terminal."""


def local_measures(decided: Deployment | None) -> dict[str, Floats]:
    is_local = isinstance(decided, LocalDeployment)
    return {name: getattr(decided, name) for name in LOCAL_COLUMNS if is_local}


def changed_terms(scenario: Scenario) -> list[str]:
    """The `TERM_COLUMNS` that the scenario turns on. A short report shows only these."""
    asked = (scenario.terms, scenario.deadline_s, scenario.freshness_weight, scenario.objective)
    return [column for column, is_asked in zip(TERM_COLUMNS, asked, strict=True) if is_asked]


def slot_measures(snapshot: Snapshot, deployment: Deployment, cost: Cost) -> dict[str, Floats]:
    if not np.isfinite(cost.total).all():
        raise UserError("a slot's cost is not finite; check the scenario's values")
    migrated = (snapshot.twin_at != NOWHERE) & (snapshot.twin_at != deployment.twin)
    return {
        "cost": cost.total,
        "latency_ms": 1000 * cost.latency_s,
        "radio_ms": 1000 * cost.radio_s,
        "backhaul_ms": 1000 * cost.backhaul_s,
        "compute_ms": 1000 * cost.compute_s,
        "operating": cost.operating,
        "hosts": deployment.hosts.sum(axis=1),
        "migrations": migrated.sum(axis=1),
        **{name: values for name, values in cost.arrays().items() if name in TERM_COLUMNS},
    }
