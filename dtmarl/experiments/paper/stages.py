"""The measurements of a reproduction. Each stage keeps its work, and skips what is finished."""

from dataclasses import dataclass, replace
from pathlib import Path

from dtmarl.aoci.settings import Sweep
from dtmarl.aoci.solvers.solution import TOLERANCE
from dtmarl.aoci.sweep.grid import GridResult, solve_grid
from dtmarl.aoci.sweep.run import SweepFolder
from dtmarl.config.ray_settings import RaySettings
from dtmarl.errors import UserError
from dtmarl.experiments.joint.simulation import Joint, JointResult
from dtmarl.experiments.paper.chunks import Episodes, Work, complete
from dtmarl.experiments.paper.folder import Arrays, PaperFolder
from dtmarl.experiments.paper.plan import (
    BASELINES,
    ON_PRICES,
    SOLVERS,
    TRADEOFFS,
    TRAINED,
    Network,
    Point,
)
from dtmarl.experiments.paper.results import Results
from dtmarl.experiments.paper.tradeoffs import tradeoff_measures, tradeoff_works
from dtmarl.runtime.progress import note
from dtmarl.storage.lock import sole_writer
from dtmarl.storage.paths import POLICY_FILE
from dtmarl.training.folder import read_metrics
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.folder import Trial
from dtmarl.training.sweep.run import run_sweep

# Each keeps a chunk, and so the work that an interruption loses, to about a minute.
_CHUNK_LINK_SLOTS = 10_000_000
_CHUNK_EXACT_SLOTS = 10
_CHUNK_DEVICE_SLOTS = 2_500_000
# What the figures are labelled with. In all other keys, a stage that has begun stays as it is.
_RUN_KEYS = ("seed", *(f"scenario.{key}" for key in (*Network._fields, *TRADEOFFS)))
_UPDATE_KEYS = ("seed", "p_s", "omega", "C", "source.change")


@dataclass(frozen=True)
class Stages:
    """A plan as the settings of the commands that it builds on."""

    training: dict[Network, TrainSettings]
    updates: dict[float, Sweep]
    joint: Joint
    tradeoffs: dict[Point, TrainSettings]  # on the smallest network
    prices: dict[Network, TrainSettings]


def measure(folder: PaperFolder, stages: Stages, ray_settings: RaySettings) -> Results:
    """Run the stages, skipping finished work. The caller must lock `folder`."""
    note(f"stage 1 of 4: training on {'; '.join(map(str, stages.training))}")
    runs = _runs(folder.training, stages.training, ray_settings)
    price_runs = _runs(folder.prices, stages.prices, ray_settings)

    note("stage 2 of 4: the baselines, the optimum and the joint simulation")
    arrays = complete(folder, _works(folder, stages, runs, price_runs), ray_settings)

    note("stage 3 of 4: the update policies")
    updates, free_updates = {}, {}
    for change, sweep in stages.updates.items():
        (path := folder.updates(change)).mkdir(parents=True, exist_ok=True)
        with sole_writer(path):
            saved = SweepFolder.create_or_continue(path, sweep, _UPDATE_KEYS)
            no_runs = saved.sweep.monte_carlo.replace(enabled=False)
            free = saved.sweep.replace(omega=0, monte_carlo=no_runs)
            solved = saved.complete(ray_settings.session())
        updates[change] = _converged(solved, change)
        free_updates[change] = _converged(solve_grid(free), change)

    note("stage 4 of 4: the trade-offs with energy and freshness")
    tradeoffs = _tradeoffs(folder, stages, runs, ray_settings) if stages.tradeoffs else {}

    def played(kind: str, network: Network) -> Arrays:
        return arrays[kind, network] | arrays.get((f"{kind}_prices", network), {})

    return Results(
        plan=folder.plan,
        curves={network: read_metrics(run) for network, run in runs.items()},
        price_curves={network: read_metrics(run) for network, run in price_runs.items()},
        episodes={network: played("baselines", network) for network in runs},
        first_slots={network: _with_bound(played("gap", network)) for network in runs},
        updates=updates,
        free_updates=free_updates,
        joint=JointResult(**arrays["joint", next(iter(runs))]),
        tradeoffs=tradeoffs,
    )


def _train(path: Path, runs: list[TrainSettings], ray_settings: RaySettings) -> list[Trial]:
    return run_sweep(path, runs, ray_settings, given=[_RUN_KEYS] * len(runs))


def _runs(
    path: Path, runs: dict[Network, TrainSettings], ray_settings: RaySettings
) -> dict[Network, Path]:
    trials = _train(path, list(runs.values()), ray_settings) if runs else []
    return {network: trial.folder.path for network, trial in zip(runs, trials, strict=True)}


def _tradeoffs(
    folder: PaperFolder, stages: Stages, runs: dict[Network, Path], ray_settings: RaySettings
) -> dict[Point, Arrays]:
    trials = _train(folder.tradeoffs, list(stages.tradeoffs.values()), ray_settings)
    own = stages.training[min(runs)].scenario
    points = {
        Point(term, TRAINED, getattr(own, term)): (own, runs[min(runs)]) for term in TRADEOFFS
    }
    for point, trial in zip(stages.tradeoffs, trials, strict=True):
        points[point] = trial.run.scenario, trial.folder.path
    arrays = complete(folder, tradeoff_works(folder.plan, stages.joint, points), ray_settings)
    return {point: tradeoff_measures(point, each) for point, each in arrays.items()}


def _works(
    folder: PaperFolder, stages: Stages, runs: dict[Network, Path], price_runs: dict[Network, Path]
) -> dict[tuple[str, Network], Work]:
    size, seed, works = folder.plan.size, folder.plan.seed, {}
    for network, run in runs.items():
        scenario, links = stages.training[network].scenario, network.devices * network.stations
        kinds: dict[str, tuple[Episodes | Joint, int, int]] = {
            "gap": (
                Episodes(scenario=scenario, policies=(TRAINED, *SOLVERS), slots=1, seed=seed),
                size.gap_episodes,
                _CHUNK_EXACT_SLOTS,
            ),
            "baselines": (
                Episodes(
                    scenario=scenario, policies=(TRAINED, *BASELINES), slots=size.slots, seed=seed
                ),
                size.episodes,
                _CHUNK_LINK_SLOTS // (links * size.slots),
            ),
        }
        if scenario == stages.joint.scenario:
            kinds["joint"] = stages.joint, size.runs, _CHUNK_DEVICE_SLOTS // stages.joint.run_size
        for kind, (settings, samples, per_chunk) in kinds.items():
            name = f"{kind}_{network.devices}x{network.stations}"
            work = Work(name, settings, run / POLICY_FILE, samples, max(1, per_chunk))
            works[kind, network] = work
            if network in price_runs and isinstance(settings, Episodes):
                works[f"{kind}_prices", network] = replace(
                    work,
                    name=f"prices_{name}",
                    settings=settings.replace(policies=ON_PRICES),
                    policy_file=price_runs[network] / POLICY_FILE,
                )
    return works


def _with_bound(played: Arrays) -> Arrays:
    """Add `lower_bound`. In a first slot no twin is built, so `slot_bound` bounds any policy."""
    name = "exact.lower_bound" if "exact.lower_bound" in played else "exact.slot_bound"
    return played | {"lower_bound": played[name]}


def _converged(grid: GridResult, change: float) -> GridResult:
    if not (grid.residual <= TOLERANCE).all():
        raise UserError(
            f"the update policy for source.change={change:g} did not converge (Bellman residual "
            f"{grid.residual.max():.1e}), so no results were written"
        )
    return grid
