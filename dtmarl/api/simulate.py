"""`dtmarl simulate`: placement and update scheduling together."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from dtmarl.aoci.sweep.tables import CAP_SHARE_LIMIT
from dtmarl.api.call import Result, library_call
from dtmarl.api.settings import checked_for_policies, compose_job
from dtmarl.config.entries import anchored
from dtmarl.config.plugins import PluginNames
from dtmarl.config.ray_settings import RaySettings
from dtmarl.errors import UserError
from dtmarl.experiments.joint.on_workers import spread_runs
from dtmarl.experiments.joint.plots import device_figure, scheduler_figure
from dtmarl.experiments.joint.simulation import Joint, JointResult, simulate_joint
from dtmarl.experiments.joint.summary import device_rows, summary_rows, summary_text
from dtmarl.experiments.workers.pool import NO_RAY, workers_for
from dtmarl.experiments.workers.splitting import portable
from dtmarl.objective.freshness import update_problem
from dtmarl.objective.probe import check_code
from dtmarl.policies.base import Policy
from dtmarl.policies.registry import PolicyOptions, check_networks_used, make_policy
from dtmarl.runtime.progress import note, warn
from dtmarl.storage.outputs import output_folder, sole_writer, write_atomically, write_csv
from dtmarl.storage.plotting import save_figure

_SETTINGS_FILE = "simulate.yaml"


class SimulateSettings(Joint):
    policy: str
    out: str | None
    options: PolicyOptions
    network: PluginNames = ()
    ray: RaySettings = NO_RAY


def simulate(*overrides: str, **keys: Any) -> Result:
    """Simulate placement and update scheduling together, under each scheduler.

    Args:
        *overrides: Settings as on the command line, such as "policy=greedy".
        **keys: Settings as values, with a dict for a section: `source={"change": 0.2}`.
            `config=` names a YAML file of settings. `dtmarl simulate --help` lists all keys.

    Returns:
        The output folder, with summary.csv as its summary.

    Raises:
        UserError: A setting, a file or the cluster will not do. The message says why.
    """
    with library_call():
        composed = compose_job("simulate", overrides, keys)
        return _simulate(
            checked_for_policies(SimulateSettings, composed, [composed.values["policy"]])
        )


def _simulate(settings: SimulateSettings) -> Result:
    settings = settings.replace(source=settings.source.resolved())
    settings.checked_model()
    check_code(settings.scenario)
    _warn_of_two_update_problems(settings)
    with redirect_stdout(sys.stderr):  # what a user's policy prints is not a result
        policy = make_policy(
            settings.policy, settings.scenario, settings.seed, settings.options, settings.network
        )
    check_networks_used(settings.network, [policy])
    path = output_folder(settings.out, "simulate")
    if (path / "summary.csv").exists() and not (path / _SETTINGS_FILE).exists():
        raise UserError(f"out={path} holds another command's summary.csv; try out={path / 'joint'}")
    with sole_writer(path), redirect_stdout(sys.stderr):
        result = _play(settings, policy)
        rows = list(summary_rows(result))
        saved = settings.model_dump(mode="json", exclude={"out", "ray"})
        # `--config` would read a relative path from the file's folder.
        saved["policy"] = anchored("policy", settings.policy, Path.cwd())
        write_atomically(path / _SETTINGS_FILE, yaml.safe_dump(saved, sort_keys=False))
        write_csv(path / "summary.csv", rows)
        write_csv(path / "devices.csv", device_rows(result))
        save_figure(scheduler_figure(result, settings.policy), path / "schedulers.png")
        save_figure(device_figure(result), path / "devices.png")
    if capped := [row for row in rows if row["cap_share"] > CAP_SHARE_LIMIT]:
        shares = ", ".join(f"{row['cap_share']:.1%} under {row['scheduler']}" for row in capped)
        warn(f"AoCI is often at its cap ({shares}), so those results depend on max_aoci")
    note(f"results are in {path}")
    return Result.of(path, "summary.csv", summary_text(rows))


def _play(settings: SimulateSettings, policy: Policy) -> JointResult:
    with workers_for(settings.ray) as workers:
        if workers and (
            sent := portable(
                settings.policy, policy, settings.scenario, settings.seed, settings.options
            )
        ):
            return spread_runs(settings, sent, workers)
    return simulate_joint(settings, policy)


def _warn_of_two_update_problems(settings: SimulateSettings) -> None:
    """The scenario has one for its freshness term, and the schedulers have this command's."""
    scenario = settings.scenario
    if not scenario.freshness_weight:
        return
    theirs = update_problem(scenario)
    is_same = {
        "omega and C": scenario.omega * scenario.C == settings.price,
        "source": np.array_equal(theirs.source.transitions(), settings.source.transitions()),
        "caps": (theirs.max_aoci, theirs.max_aoi) == (settings.max_aoci, settings.max_aoi),
    }
    if differing := [name for name, same in is_same.items() if not same]:
        warn(
            f"the scenario's freshness term and this simulation differ in {', '.join(differing)}. "
            "The policy places for the first (such as scenario.omega), and the results are for "
            "the second (such as omega)"
        )
