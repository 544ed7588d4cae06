"""`dtmarl decide`: a deployment for each snapshot in a file, as JSON Lines."""

import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any

import numpy as np

from dtmarl.api.call import library_call
from dtmarl.api.settings import checked_for_policies, compose_job
from dtmarl.config.plugins import PluginNames
from dtmarl.config.settings import Seed, Settings
from dtmarl.env.actions import to_action, to_deployment
from dtmarl.errors import UserError
from dtmarl.inputs.snapshots import read_snapshots
from dtmarl.network.deployment import BoundedDeployment, check_feasible
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.cost import Objective
from dtmarl.objective.measures import changed_terms, slot_measures
from dtmarl.objective.probe import check_objective
from dtmarl.policies.base import Policy
from dtmarl.policies.registry import PolicyOptions, check_networks_used, make_policy


class DecideSettings(Settings):
    scenario: Scenario
    snapshots: str
    policy: str
    seed: Seed
    options: PolicyOptions
    network: PluginNames = ()


def decide(*overrides: str, **keys: Any) -> list[dict[str, Any]]:
    """Choose a deployment for each snapshot in a file.

    Args:
        *overrides: Settings as on the command line, such as "policy=exact".
        **keys: Settings as values: `snapshots="slots.jsonl"`.
            `config=` names a YAML file of settings. `dtmarl decide --help` lists all keys.

    Returns:
        For each snapshot `hosts`, `access`, `twin` and `cost`, and from `exact` a `lower_bound`.
        Under another objective than the default, also that objective's terms.

    Raises:
        UserError: A setting, a file or the cluster will not do. The message says why.
    """
    return list(decisions(*overrides, **keys))


def decisions(*overrides: str, **keys: Any) -> Iterator[dict[str, Any]]:
    """`decide`, one snapshot at a time."""
    # What a user's policy prints must not break the JSON.
    with library_call(), redirect_stdout(sys.stderr):
        composed = compose_job("decide", overrides, keys)
        settings = checked_for_policies(DecideSettings, composed, [composed.values["policy"]])
        snapshots = read_snapshots(settings.snapshots)
        check_objective(settings.scenario)
        objective = Objective(settings.scenario)
        policy = make_policy(
            settings.policy, settings.scenario, settings.seed, settings.options, settings.network
        )
        check_networks_used(settings.network, [policy])
        for number, snapshot in enumerate(snapshots, start=1):
            try:
                yield _answer(objective, policy, snapshot)
            except UserError as error:
                raise UserError(f"{settings.snapshots}, snapshot {number}: {error}") from None


def _answer(objective: Objective, policy: Policy, snapshot: Snapshot) -> dict[str, Any]:
    snapshot = snapshot.read_only()  # the deployment is priced on it
    decided = policy.decide(snapshot)
    check_feasible(decided, snapshot)
    deployment = to_deployment(to_action(decided), snapshot.capacity)
    measures = slot_measures(snapshot, deployment, objective(snapshot, deployment))
    terms = changed_terms(objective.scenario)
    shown = ["cost", *(["latency_ms", "operating", *terms] if terms else [])]
    answer = {
        "hosts": np.flatnonzero(deployment.hosts[0]).tolist(),
        "access": deployment.access[0].tolist(),
        "twin": deployment.twin[0].tolist(),
        **{name: float(measures[name][0]) for name in shown},
    }
    if isinstance(decided, BoundedDeployment) and decided.bounds(objective.scenario):
        answer["lower_bound"] = float(decided.lower_bound[0])
    return answer
