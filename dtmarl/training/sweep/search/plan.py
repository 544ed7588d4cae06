"""A search under way: it draws trials, prunes them, and keeps its record in the folder."""

import math
from contextlib import suppress

from dtmarl.config.plugins import code_digests
from dtmarl.config.search_space import Point, overrides_of
from dtmarl.errors import UserError
from dtmarl.runtime.progress import muted, note, warn
from dtmarl.runtime.resources import cluster_cpus
from dtmarl.runtime.session import is_running
from dtmarl.storage.location import Location
from dtmarl.storage.paths import SWEEP_FILE
from dtmarl.training.checks import check_inputs, with_warm_start
from dtmarl.training.folder import read_settings
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.folder import Trial, create_next_trial, mark_best, write_list
from dtmarl.training.sweep.plan import Plan
from dtmarl.training.sweep.record import Draw, SearchRecord
from dtmarl.training.sweep.run import check_resources, lasting
from dtmarl.training.sweep.search.drawing import Check, draw_valid
from dtmarl.training.sweep.search.fairness import check_comparable
from dtmarl.training.sweep.search.halving import passes, rungs_before
from dtmarl.training.sweep.search.sampler import loss_of, untried

_DIVERGED = "training diverged"  # this error would recur, while another may be the machine's


class Search(Plan):
    """Each decision is in the record before it takes effect."""

    def __init__(
        self,
        folder: Location,
        trials: list[Trial],
        record: SearchRecord,
        check: Check,
        runners: int | None = None,  # of the trials that it draws, if not the space's
    ) -> None:
        super().__init__(folder, trials)
        self.record, self._check, self._runners = record, check, runners
        self.problem = ""  # why no more trials can be drawn; those that run go on
        self._mentioned = len(record.rejected) if trials else 0
        for trial in trials:
            trial.draw = record.draws[trial.name]

    @property
    def undrawn(self) -> int:
        settings = self.record.settings
        points = min(settings.trials - len(self.record.points()), untried(self.record))
        return int(points) * settings.seed_count + self._seeds_left()

    def _seeds_left(self) -> int:
        """Of the latest values. Once they have diverged, they need no more."""
        last = list(self.record.points().values())[-1]
        return 0 if last.diverged else self.record.settings.seed_count - self._drawn(last.values)

    def _drawn(self, point: Point) -> int:
        return sum(draw.values == point for draw in self.record.draws.values())

    def upcoming(self) -> list[TrainSettings]:
        return [self._reference()] if self.undrawn else []

    def draw(self) -> Trial | None:
        if self.problem or not self.undrawn:
            return None
        try:
            reference = self._reference()  # first, or a lost file would be blamed on the values
            if self._seeds_left():
                point = self.record.draws[self.trials[-1].name].values
                return self.add(point, self._settings_of(point))
            if drawn := draw_valid(self.record, self._runnable):
                check_comparable(drawn[1], reference, self.record.settings.early_stopping)
                return self.add(*drawn)
            self.save()
        except (UserError, OSError) as error:
            self.problem = str(error)
            warn(f"no more trials are drawn: {error}")
        return None

    def add(self, point: Point, run: TrainSettings) -> Trial:
        settings, overrides = self.record.settings, overrides_of(point)
        if settings.seeds is not None:
            run = run.replace(seed=settings.seed_at(self._drawn(point), run.seed))
            overrides.append(f"seed={run.seed}")
        place = create_next_trial(self.folder, len(self.trials), run)
        draw = Draw(values=point)
        trial = Trial(place.name, overrides, place, read_settings(place), draw=draw)
        self.record.draws[trial.name] = draw
        self.trials.append(trial)
        self.save()
        note(f"drew {trial.name}{trial.label}")
        return trial

    def at_once(self) -> int:
        workers = min((trial.run.workers for trial in self.trials if trial.settings), default=0)
        return self.record.settings.parallel or max(1, cluster_cpus() // (1 + workers))

    def rungs(self, trial: Trial) -> list[int]:
        draw = self.record.draws[trial.name]
        rungs = [] if draw.has_ended else rungs_before(trial.run.iterations, self.record.settings)
        return [rung for rung in rungs if rung not in draw.rungs]

    def may_pass(self, trial: Trial, rung: int, score: float) -> bool:
        record, draw = self.record, self.record.draws[trial.name]
        if rung not in draw.rungs and not draw.pruned:  # after a lost worker, a trial asks again
            earlier = (each.rungs[rung] for each in record.draws.values() if rung in each.rungs)
            losses = [loss_of(each, record.measure) for each in earlier]
            draw.pruned = not passes(loss_of(score, record.measure), losses, record.settings)
            draw.rungs[rung] = score
            self._try_to_save()
        return not draw.pruned

    def take_stock(self) -> None:
        record = self.record
        for trial in self.trials:
            draw = record.draws[trial.name]
            if trial.status == "finished" and draw.score is None:
                draw.score = trial.scores[record.measure]
            elif trial.status == "failed" and _DIVERGED in trial.error and not draw.has_ended:
                draw.diverged = trial.error
        losses = {
            name: loss_of(draw.score, record.measure)
            for name, draw in record.points().items()
            if draw.score is not None and math.isfinite(draw.score)
        }
        record.best = min(losses, key=losses.__getitem__, default=None)
        mark_best(self.trials, record)
        self._try_to_save()

    def save(self) -> None:
        write_list(self.folder, {trial.name: trial.overrides for trial in self.trials}, self.record)
        for each in self.record.rejected[self._mentioned :]:
            warn(f"passed over {' '.join(overrides_of(each.values))}: {each.reason}")
        self._mentioned = len(self.record.rejected)

    def work(self) -> int:
        return self._length() * (len(self.trials) + self.undrawn)

    def work_done(self) -> int:
        """Every trial counts for as much as the first, and in full once it is over."""
        shares = (
            min(1, trial.iteration / trial.run.iterations)
            if trial.status in ("pending", "running", "stopped")
            else 1
            for trial in self.trials
        )
        return round(self._length() * sum(shares))

    def _length(self) -> int:
        return next((trial.run.iterations for trial in self.trials if trial.settings), 1)

    def _try_to_save(self) -> None:
        with suppress(OSError):  # no reason to end the trials; the next draw or the end reports it
            self.save()

    def _settings_of(self, point: Point) -> TrainSettings:
        run = self._check(self.record.space.compose(point))
        return run if self._runners is None else run.replace(runners=self._runners)

    def _runnable(self, point: Point) -> TrainSettings:
        check_inputs(run := self._settings_of(point))
        if is_running():
            check_resources([run])
        return run

    def _reference(self) -> TrainSettings:
        """An earlier trial composed afresh, which shows if one of its files has changed."""
        trial = next((trial for trial in self.trials if trial.settings), self.trials[0])
        try:
            run = self._settings_of(self.record.draws[trial.name].values)
            code_digests(run.code.items())
            with muted():
                with_warm_start(run)
        except UserError as error:
            raise UserError(
                f"{error}; new trials need it, so put it back, or give its new place under "
                f"search.space in {self.folder / SWEEP_FILE}"
            ) from None
        now, then = (lasting(each) | {"seed": 0} for each in (run, trial.settings or run))
        if changed := [key for key in now if now[key] != then[key]]:
            raise UserError(
                f"new trials would not match {trial.folder} in {changed[0]}: its config.yaml, a "
                "table or a trace has changed. Undo that, or start another search"
            )
        return run
