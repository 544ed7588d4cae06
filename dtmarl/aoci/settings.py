"""The settings of a source and of a sweep. `conf/aoci.yaml` holds their values and meanings."""

import math
import re
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from dtmarl.aoci import source
from dtmarl.aoci.mdp import Model, make_model
from dtmarl.aoci.solvers import policy_iteration
from dtmarl.aoci.solvers.solve import Solver
from dtmarl.config.settings import Probability, Seed, Settings
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats

MAX_CAP = 5_000
MAX_MDP_STATES = 4_000_000
MAX_POINTS = 100_000
MAX_THRESHOLDS = 10_000_000

Cap = Annotated[int, Field(ge=1, le=MAX_CAP)]
Weight = Annotated[float, Field(ge=0, le=1e9)]


def expand_axis(axis: Any) -> Any:
    """A number, or Hydra's `range(start, stop, step)` as text, as a list."""
    if not isinstance(axis, str):
        return axis if isinstance(axis, list | tuple) else [axis]
    match = re.fullmatch(r"range\((.*)\)", axis.strip())
    try:
        # With floats, range(0.1, 1, 0.1) would give 0.30000000000000004 and might include its stop.
        numbers = [Decimal(part) for part in match[1].split(",")] if match else []
        from_zero = [Decimal(0)] if len(numbers) == 1 else []
        start, stop, step = [*from_zero, *numbers, Decimal(1)][:3]
        count = math.ceil((stop - start) / step)
    except (ArithmeticError, ValueError):
        numbers, count = [], 0
    if not 1 <= len(numbers) <= 3 or count < 1:
        raise ValueError(
            f"{axis!r:.60} is not a number, a list or a non-empty range(start,stop,step)"
        )
    if count > MAX_POINTS:
        raise ValueError(f"{axis} has more values than the limit of {MAX_POINTS:,}")
    return [float(start + index * step) for index in range(count)]


class SourceSettings(Settings):
    kind: Literal["symmetric", "ring"]
    states: Annotated[int, Field(ge=2, le=source.MAX_STATES)]
    change: Probability
    matrix: tuple[tuple[float, ...], ...] | None
    matrix_file: str | None

    def resolved(self) -> Self:
        """A copy with the file's matrix read in, for cluster nodes that cannot see the file."""
        if self.matrix_file is None:
            return self
        if self.matrix is not None:
            raise UserError("give source.matrix or source.matrix_file, not both")
        from dtmarl.aoci.matrix_file import read_matrix  # loads Arrow, which most runs never need

        return self.replace(matrix=read_matrix(self.matrix_file).tolist(), matrix_file=None)

    def transitions(self) -> Floats:
        if (matrix := self.resolved().matrix) is not None:
            return source.checked_matrix(matrix, "source.matrix")
        build = source.ring if self.kind == "ring" else source.symmetric
        return build(self.states, self.change)


class ModelSettings(Settings):
    source: SourceSettings
    max_aoci: Cap
    max_aoi: Cap

    def build_model(self, max_states: int = MAX_MDP_STATES) -> Model:
        """The MDP, which takes little memory until it is solved. Refuses one that is too large."""
        model = make_model(self.source.transitions(), self.max_aoci, self.max_aoi)
        if model.states > max_states:
            values = f" x {model.values} source states" if model.values > 1 else ""
            raise UserError(
                f"max_aoci x max_aoi{values} = {model.states:,} states is above the limit of "
                f"{max_states:,}"
            )
        return model


class MonteCarloSettings(Settings):
    enabled: bool
    runs: Annotated[int, Field(ge=2, le=1_000_000)]
    slots: Annotated[int, Field(ge=1, le=10**8)]
    warmup_slots: Annotated[int, Field(ge=0, le=10**8)] | None


_Axis = BeforeValidator(expand_axis)


class Sweep(ModelSettings):
    """Everything that decides a sweep's numbers."""

    p_s: Annotated[tuple[Probability, ...], _Axis]
    omega: Annotated[tuple[Weight, ...], _Axis]
    C: Annotated[tuple[Weight, ...], _Axis]
    solver: Solver
    monte_carlo: MonteCarloSettings
    seed: Seed

    @property
    def points(self) -> int:
        return len(self.p_s) * len(self.omega) * len(self.C)

    @cached_property
    def grid(self) -> Floats:
        """p_s, omega and C of each point, as (3, points). C changes fastest."""
        return np.reshape(np.meshgrid(self.p_s, self.omega, self.C, indexing="ij"), (3, -1))

    def checked_model(self) -> Model:
        """The MDP. Raises a `UserError` if the sweep is above a size limit."""
        model = self.build_model()
        size = model.states * model.values
        if self.solver == "policy_iteration" and size > policy_iteration.MAX_SIZE:
            raise UserError(
                f"solver=policy_iteration is limited to {policy_iteration.MAX_SIZE:,} for max_aoci "
                f"x max_aoi x (last values)^2, which is {size:,} here; use solver=structured"
            )
        if (thresholds := self.points * model.max_aoi * model.values) > MAX_THRESHOLDS:
            raise UserError(
                f"the grid of p_s, omega and C would give {thresholds:,} thresholds, above the "
                f"limit of {MAX_THRESHOLDS:,}; use fewer points or a lower max_aoi"
            )
        return model

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        for name in ("p_s", "omega", "C"):
            if not getattr(self, name):
                raise ValueError(f"{name} needs at least one value")
        if self.points > MAX_POINTS:
            raise ValueError(
                f"the grid of p_s, omega and C has {self.points:,} points, above the limit of "
                f"{MAX_POINTS:,}"
            )
        return self
