"""Which trials a sweep runs, and how far. A grid knows them all; a search overrides this."""

from dtmarl.storage.location import Location
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.folder import Trial


class Plan:
    def __init__(self, folder: Location, trials: list[Trial]) -> None:
        """The caller holds `folder`."""
        self.folder, self.trials = folder, trials

    @property
    def undrawn(self) -> int:
        """How many trials are still to be added."""
        return 0

    def upcoming(self) -> list[TrainSettings]:
        """Settings that stand for the undrawn trials, to check a cluster against."""
        return []

    def draw(self) -> Trial | None:
        """Add a trial to the folder and to `trials`, unless there are no more."""
        return None

    def at_once(self) -> int:
        """The most trials that Tune may have running or waiting."""
        return len(self.trials)

    def rungs(self, trial: Trial) -> list[int]:
        """The iterations at which the trial has yet to ask whether it `may_pass`."""
        return []

    def may_pass(self, trial: Trial, rung: int, score: float) -> bool:
        return True

    def take_stock(self) -> None:
        """Called when trials have ended."""

    def work(self) -> int:
        """The length of the progress bar."""
        return sum(trial.run.iterations for trial in self.trials if trial.settings)

    def work_done(self) -> int:
        return sum(
            min(trial.iteration, trial.run.iterations) for trial in self.trials if trial.settings
        )
