"""`dtmarl reproduce`: redraw the paper's figures, and judge its claims."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from dtmarl.aoci.settings import Sweep
from dtmarl.api.call import Result, library_call
from dtmarl.api.settings import checked, compose_job, compose_request, load_settings
from dtmarl.config.given import given_keys
from dtmarl.config.ray_settings import RaySettings
from dtmarl.config.request import read_request
from dtmarl.errors import Interrupted, UserError, exit_code
from dtmarl.experiments.joint.simulation import Joint
from dtmarl.experiments.paper.folder import REPORT_FILE, PaperFolder
from dtmarl.experiments.paper.plan import (
    CHANGES,
    OMEGA,
    P_S,
    TRADEOFFS,
    TRAINED,
    UPDATE_COST,
    Plan,
    Point,
)
from dtmarl.experiments.paper.report import write_report
from dtmarl.experiments.paper.stages import Stages, measure
from dtmarl.network.trace import PARTS
from dtmarl.objective.probe import check_code
from dtmarl.policies.exact.policy import MAX_ROUTES, check_size
from dtmarl.policies.heuristics.problem import terms_left_out
from dtmarl.runtime.progress import note, warn
from dtmarl.runtime.signals import stop_request
from dtmarl.storage.location import Location
from dtmarl.storage.lock import sole_writer
from dtmarl.storage.outputs import output_folder
from dtmarl.training.folder import resume_hint
from dtmarl.training.settings import TrainSettings

_CURVE_POINTS = 50


class ReproduceSettings(Plan):
    out: str | None
    ray: RaySettings


def reproduce(*overrides: str, **keys: Any) -> Result:
    """Redraw the paper's result figures, and judge each of its claims.

    Args:
        *overrides: Settings as on the command line, such as "size=full".
        **keys: Settings as values, with a dict for a section: `size={"iterations": 200}`.
            `config=` names a YAML file of settings. `dtmarl reproduce --help` lists all keys.

    Returns:
        The folder that holds report.html, with claims.csv as its summary.

    Raises:
        UserError: A setting, a file or the cluster will not do. The message says why.
    """
    with library_call():
        (request,) = read_request("reproduce", overrides, keys)
        settings = checked(ReproduceSettings, compose_request(request))
        settings.ray.warn_if_unused()
        plan = Plan.parse({name: getattr(settings, name) for name in Plan.model_fields})
        stages = plan_stages(plan)
        path = output_folder(settings.out, "reproduce")
        with sole_writer(path):
            folder = PaperFolder.create_or_continue(path, plan, given_keys(request))
            if folder.plan != plan:  # it was begun under other defaults
                stages = plan_stages(folder.plan)
            return _finish(folder, stages, settings.ray)


def resume_reproduction(path: Path, ray_settings: RaySettings) -> Result:
    """Continue the reproduction in `path` under the settings saved there."""
    with sole_writer(path):
        folder = PaperFolder.open(path)
        return _finish(folder, plan_stages(folder.plan), ray_settings)


def plan_stages(plan: Plan) -> Stages:
    """Every stage's settings, checked now so that none is refused after hours of training."""
    size, scenario = plan.size, plan.scenario
    if left_out := terms_left_out(scenario):
        raise UserError(
            f"exact cannot represent {' or '.join(left_out)}, and the paper's claims are tested "
            "against its bound; compare under that objective with dtmarl evaluate and anneal"
        )
    for stream in PARTS:
        check_code(scenario, stream)
    for key in ("slots", "run_slots"):
        scenario.check_slots(f"size.{key}", getattr(size, key))
    try:
        check_size(scenario.devices, scenario.stations)
    except UserError:
        raise UserError(
            f"scenario.devices x scenario.stations^2 is above {MAX_ROUTES:,}, the most that exact "
            "solves for the gap to the optimum; compare on such networks with dtmarl evaluate"
        ) from None

    train = load_settings("train", TrainSettings)
    every = max(1, size.iterations // _CURVE_POINTS)
    train = train.replace(
        algo=plan.algo,
        seed=plan.seed,
        iterations=size.iterations,
        runners=0,  # a trial then takes one CPU, and the networks train side by side
        evaluation=train.evaluation.replace(every=every),
    )
    shared = {"omega": OMEGA, "C": UPDATE_COST, "seed": plan.seed}
    samples = {"runs": size.runs, "slots": size.run_slots}
    aoci, simulate = compose_job("aoci").values, compose_job("simulate").values
    aoci["monte_carlo"] |= {"enabled": True, **samples}
    sweep = Sweep.parse({key: aoci[key] for key in Sweep.model_fields} | shared | {"p_s": P_S})
    joint = {key: simulate[key] for key in Joint.model_fields} | {"scenario": scenario}
    try:
        checked_joint = Joint.parse(joint | shared | samples)
    except UserError as error:
        raise UserError(f"size.runs or size.run_slots is too large: {error}") from None
    training = {network: train.replace(scenario=each) for network, each in plan.networks().items()}
    return Stages(
        training,
        {change: sweep.replace(source=sweep.source.replace(change=change)) for change in CHANGES},
        checked_joint,
        _tradeoff_runs(plan, training[min(training)]) if size.tradeoff_share else {},
        {each: _price_run(run, size.price_share) for each, run in training.items()}
        if size.price_share
        else {},
    )


def _price_run(own: TrainSettings, share: float) -> TrainSettings:
    iterations = math.ceil(share * own.iterations)
    return own.replace(
        algo=compose_job("train", ["algo=maddpg", "model=mlp"]).values["algo"],
        model="mlp",
        env=own.env.replace(actions="prices"),
        iterations=iterations,
        evaluation=own.evaluation.replace(every=max(1, iterations // _CURVE_POINTS)),
    )


def _tradeoff_runs(plan: Plan, own: TrainSettings) -> dict[Point, TrainSettings]:
    """They take the defaults for other objectives, with whatever `algo` keys the user changed."""

    def defaults(energy_weight: float) -> dict[str, Any]:
        chosen = [f"algo={plan.algo.name}", f"scenario.energy_weight={energy_weight}"]
        return compose_job("train", chosen).values["algo"]

    def with_changes(values: Any, before: Any, after: Any) -> Any:
        if isinstance(values, dict):
            return {key: with_changes(values[key], before[key], after[key]) for key in values}
        return values if before == after else after

    usual = TrainSettings.parse({**dict(own), "algo": defaults(own.scenario.energy_weight)}).algo
    algo = with_changes(defaults(1), usual.model_dump(), plan.algo.model_dump())
    iterations = math.ceil(plan.size.tradeoff_share * plan.size.iterations)
    run = own.replace(
        algo=algo, iterations=iterations, evaluation=own.evaluation.replace(every=iterations)
    )
    return {
        Point(term, TRAINED, weight): run.replace(scenario=own.scenario.replace(**{term: weight}))
        for term, weights in TRADEOFFS.items()
        for weight in weights
        if weight != getattr(own.scenario, term)
    }


def _finish(folder: PaperFolder, stages: Stages, ray_settings: RaySettings) -> Result:
    if len(stages.training) < 4:
        warn("the scenario does not let both K and B be halved, so fewer networks are compared")
    report = folder.path / REPORT_FILE
    # One Ray serves all stages. A finished folder needs none, unless a stage finds a part missing.
    session = nullcontext() if report.exists() else ray_settings.session()
    # A stage names only its own folder, and continuing that would write no report.
    hint = f"for the whole reproduction, {resume_hint(Location.of(folder.path))}"
    try:
        with session, stop_request():
            results = measure(folder, stages, ray_settings)
    except UserError as error:
        raise UserError(f"{error}\n{hint}") from None
    except KeyboardInterrupt as stop:
        raise Interrupted(exit_code(stop), f"{str(stop) or 'interrupted'}\n{hint}") from None
    claims = write_report(folder.path, results)
    note(f"the report is {report}")
    text = "\n".join(f"{claim.verdict:<14} {claim.statement}" for claim in claims)
    return Result.of(folder.path, "claims.csv", text)
