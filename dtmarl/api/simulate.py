"""`dtmarl simulate`: placement and update scheduling together."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dtmarl.aoci.settings import ModelSettings
from dtmarl.aoci.sweep.tables import CAP_SHARE_LIMIT
from dtmarl.api.call import Result, library_call
from dtmarl.api.settings import checked_for_policies, compose_job
from dtmarl.config.entries import BUILT_IN_SCHEDULERS, SHIPPED, anchored
from dtmarl.config.plugins import PluginNames
from dtmarl.config.ray_settings import RaySettings
from dtmarl.experiments.joint.on_workers import spread_runs
from dtmarl.experiments.joint.plots import device_figure, run_figure, scheduler_figure
from dtmarl.experiments.joint.simulation import (
    Joint,
    JointResult,
    Lineup,
    line_up,
    simulate_joint,
    tuned_baselines,
)
from dtmarl.experiments.joint.summary import device_rows, run_rows, summary_rows, summary_text
from dtmarl.experiments.workers.pool import NO_RAY, workers_for
from dtmarl.experiments.workers.splitting import portable
from dtmarl.objective.freshness import update_problem
from dtmarl.objective.probe import check_code
from dtmarl.policies.base import Policy
from dtmarl.policies.registry import (
    PolicyOptions,
    check_networks_used,
    make_policy,
    network_of,
)
from dtmarl.policies.schedulers import Learned, load_scheduler
from dtmarl.runtime.progress import note, warn
from dtmarl.scheduling.env import GameSettings
from dtmarl.scheduling.links import redeploy_interval
from dtmarl.scheduling.schedulers import Own, Scheduler
from dtmarl.storage.folders import SIMULATION
from dtmarl.storage.lock import sole_writer
from dtmarl.storage.outputs import output_folder, write_csv
from dtmarl.storage.plotting import save_figure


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
        policy, named = composed.values["policy"], composed.values["schedulers"]
        runs = [policy] * (policy not in SHIPPED)
        runs += (
            [each for each in named if each not in BUILT_IN_SCHEDULERS]
            if isinstance(named, list)
            else []
        )
        return _simulate(checked_for_policies(SimulateSettings, composed, runs))


def _simulate(settings: SimulateSettings) -> Result:
    settings = settings.replace(source=settings.source.resolved())
    settings.checked_model()
    check_code(settings.scenario)
    _warn_of_two_update_problems(settings)
    scenario, names = settings.scenario, settings.schedulers
    new_policy = partial(
        make_policy, settings.policy, scenario, settings.seed, settings.options, settings.network
    )
    with redirect_stdout(sys.stderr):  # what a user's policy prints is not a result
        policy = new_policy()
    builds = {
        n: load_scheduler(n, scenario, settings.network)
        for n in names
        if n not in BUILT_IN_SCHEDULERS
    }
    loaded = {name: build() for name, build in builds.items()}
    trained = {name: each.game for name, each in loaded.items() if isinstance(each, Learned)}
    for name, game in trained.items():
        _warn_of_another_game(settings, name, game)
    check_networks_used(settings.network, [policy, *loaded.values()])
    path = output_folder(settings.out, "simulate")
    SIMULATION.refuse_if_taken(path)
    with sole_writer(path), redirect_stdout(sys.stderr):
        builds |= tuned_baselines(settings, new_policy)
        powers_dbm = [
            max(each.power_dbm or [scenario.transmit_power_dbm]) for each in trained.values()
        ]
        result = _play(settings, policy, line_up(settings, builds, powers_dbm), loaded)
        rows = list(summary_rows(result, names))
        saved = settings.model_dump(mode="json", exclude={"out", "ray"})
        # `--config` would read a relative path from the file's folder.
        saved |= {key: anchored(key, saved[key], Path.cwd()) for key in ("policy", "schedulers")}
        SIMULATION.write(path, saved)
        write_csv(path / "summary.csv", rows)
        write_csv(path / "devices.csv", device_rows(result, names))
        write_csv(path / "runs.csv", run_rows(result, names))
        save_figure(scheduler_figure(result, names, settings.policy), path / "schedulers.png")
        save_figure(device_figure(result, names), path / "devices.png")
        save_figure(run_figure(result, names), path / "run.png")
    if capped := [row for row in rows if row["cap_share"] > CAP_SHARE_LIMIT]:
        shares = ", ".join(f"{row['cap_share']:.1%} under {row['scheduler']}" for row in capped)
        warn(f"AoCI is often at its cap ({shares}), so those results depend on max_aoci")
    note(f"results are in {path}")
    return Result.of(path, "summary.csv", summary_text(rows))


def _play(
    settings: SimulateSettings, policy: Policy, lineup: Lineup, loaded: Mapping[str, Scheduler]
) -> JointResult:
    """Workers need the code of the `loaded` schedulers: a user's class, or a user's network."""
    with workers_for(settings.ray) as workers:
        if workers and (
            sent := portable(
                settings.policy, policy, settings.scenario, settings.seed, settings.options
            )
        ):
            code = [("schedulers", name) for name, each in loaded.items() if isinstance(each, Own)]
            code += [("network", name) for name in map(network_of, loaded.values()) if name]
            return spread_runs(settings, lineup, replace(sent, code=sent.code + code), workers)
    return simulate_joint(settings, policy, lineup=lineup)


def _warn_of_another_game(settings: SimulateSettings, name: str, game: GameSettings) -> None:
    differing = _differences(settings, game.problem, game.price)
    scenario = settings.scenario
    pairs = {
        "interference": (game.interference, settings.interference),
        "placement": (game.placement, anchored("policy", settings.policy, Path.cwd())),
        "redeploy_slots": (
            redeploy_interval(scenario, game.redeploy_slots),
            settings.redeploy_every,
        ),
    }
    differing += [f"{key} ({x[0]} then, {x[1]} here)" for key, x in pairs.items() if x[0] != x[1]]
    if differing:
        warn(
            f"{name} was trained with another {', '.join(differing)}. The results are for this "
            "simulation's keys, such as omega, source, interference and policy"
        )
    own, others = (sorted(x.power_dbm or [scenario.transmit_power_dbm]) for x in (game, settings))
    if own != others:
        warn(
            f"{name} sends at its own {own} dBm, and the built-in schedulers at {others}; "
            f"'power_dbm={own}' gives them the same powers"
        )


def _differences(settings: SimulateSettings, theirs: ModelSettings, price: float) -> list[str]:
    is_same = {
        "omega and C": price == settings.price,
        "source": np.array_equal(theirs.source.transitions(), settings.source.transitions()),
        "caps": (theirs.max_aoci, theirs.max_aoi) == (settings.max_aoci, settings.max_aoi),
    }
    return [name for name, same in is_same.items() if not same]


def _warn_of_two_update_problems(settings: SimulateSettings) -> None:
    """The scenario has one for its freshness term, and the schedulers have this command's."""
    scenario = settings.scenario
    if not scenario.freshness_weight:
        return
    if differing := _differences(settings, update_problem(scenario), scenario.omega * scenario.C):
        warn(
            f"the scenario's freshness term and this simulation differ in {', '.join(differing)}. "
            "The policy places for the first (such as scenario.omega), and the results are for "
            "the second (such as omega)"
        )
