"""A search's settings, and its record: the `search` section of sweep.yaml."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from dtmarl.config.grammar import MAX_TRIALS
from dtmarl.config.search_space import Point, Space
from dtmarl.config.settings import Count, Seed, Settings

TrialCount = Annotated[int, Field(ge=1, le=MAX_TRIALS)]


class SearchSettings(Settings):
    """`conf/search/optuna.yaml` gives the values and meanings."""

    name: Literal["optuna"]
    trials: TrialCount
    seed: Seed
    random_trials: Count
    parallel: Count | None
    early_stopping: bool
    reduction_factor: Annotated[int, Field(ge=2)] | None
    first_rung: Count | None
    seeds: Count | Annotated[tuple[Seed, ...], Field(min_length=1)] | None = None

    @property
    def seed_count(self) -> int:
        return len(self.seeds) if isinstance(self.seeds, tuple) else self.seeds or 1

    def seed_at(self, number: int, first: int) -> int:
        """Of a point's trials. A count of seeds begins at the key `seed`, which is `first`."""
        return self.seeds[number] if isinstance(self.seeds, tuple) else first + number

    @model_validator(mode="after")
    def _check_used(self) -> Self:
        for key in ("reduction_factor", "first_rung"):
            if getattr(self, key) and not self.early_stopping:
                raise ValueError(f"{key} has no effect without search.early_stopping=true")
        if isinstance(self.seeds, tuple) and len(set(self.seeds)) < len(self.seeds):
            raise ValueError("seeds lists a seed twice")
        if self.seed_count > 1 and self.early_stopping:
            raise ValueError(
                "early_stopping prunes by one run's score, and seeds asks for a mean; set only one"
            )
        if self.trials * self.seed_count > MAX_TRIALS:
            raise ValueError(f"trials x seeds is above the limit of {MAX_TRIALS:,} runs")
        return self


class Draw(Settings):
    """A trial's values, and what the search has learned of them."""

    model_config = ConfigDict(frozen=False, allow_inf_nan=True)

    values: Point
    rungs: dict[int, float] = Field(default={})  # the validation score at each that it reached
    pruned: bool = False
    diverged: str = ""  # the error
    score: float | None = None  # the final one; it stays if the trial is later extended by itself

    @property
    def key(self) -> frozenset[object]:
        """The same for all seeds of these values."""
        return frozenset(self.values.items())

    @property
    def has_ended(self) -> bool:
        return self.score is not None or self.pruned or bool(self.diverged)


class Rejection(Settings):
    """Values that no run can have. They are no trial, and are not drawn again."""

    values: Point
    reason: str


class SearchRecord(Settings):
    model_config = ConfigDict(frozen=False)

    best: str | None = None
    measure: str  # a column of metrics.csv
    settings: SearchSettings
    given: list[str] = Field(default=[])  # the `search` keys that the first command set
    draws: dict[str, Draw] = Field(default={})  # by the trial's name
    rejected: list[Rejection] = Field(default=[])
    space: Space

    def points(self) -> dict[str, Draw]:
        """The draws that differ only in their seed as one, under the name of the first.

        It has their mean score once all have finished, and has diverged if any has.
        """
        alike: dict[object, list[str]] = {}
        for name, draw in self.draws.items():
            alike.setdefault(draw.key, []).append(name)
        points, seeds = {}, self.settings.seed_count
        for names in alike.values():
            draws = [self.draws[name] for name in names]
            scores = [each.score for each in draws if each.score is not None]
            merged = {
                "score": sum(scores) / seeds if len(scores) == seeds else None,
                "diverged": max(each.diverged for each in draws),
            }
            points[names[0]] = draws[0].model_copy(update=merged)
        return points
