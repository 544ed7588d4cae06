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

    @model_validator(mode="after")
    def _check_used(self) -> Self:
        for key in ("reduction_factor", "first_rung"):
            if getattr(self, key) and not self.early_stopping:
                raise ValueError(f"{key} has no effect without search.early_stopping=true")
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
