"""The settings of a training run. `conf/train.yaml` and `conf/algo/` give values and meanings."""

import re
from operator import attrgetter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dtmarl.algorithms.base import Algorithm
from dtmarl.algorithms.placement.mix import Mix
from dtmarl.algorithms.registry import AlgoSettings
from dtmarl.config.ray_settings import RaySettings
from dtmarl.config.settings import Count, Positive, Probability, Seed, Settings, Whole
from dtmarl.env.episodes import OF_AGENT
from dtmarl.env.settings import EnvSettings
from dtmarl.network.scenario import Scenario
from dtmarl.policies.registry import POLISH_SUFFIX
from dtmarl.scheduling.env import SchedulingSettings


class EvaluationSettings(Settings):
    every: Count
    episodes: Count
    slots: Count | None
    sample: bool = False
    agent: str | int | None = None


class CheckpointSettings(Settings):
    every_share: Annotated[Probability, Field(gt=0)]
    every_s: Positive
    keep: Annotated[int, Field(ge=2)]  # with one, a damaged file would leave none


class TrainSettings(Settings):
    scenario: Scenario
    algo: AlgoSettings
    out: str | None
    seed: Seed
    iterations: Count
    runners: Whole
    gpus: Annotated[int, Field(ge=0, le=1)]
    warm_start: str | None
    learners: Count | None = None
    model: Literal["shared", "local", "mlp"] | None = None
    task: Literal["placement", "scheduling"] = "placement"
    scheduling: SchedulingSettings = SchedulingSettings()
    env: EnvSettings = EnvSettings()
    mix: Mix
    evaluation: EvaluationSettings
    checkpoints: CheckpointSettings
    ray: RaySettings

    @property
    def measure(self) -> str:
        """The column of metrics.csv that picks the best policy, and a search's best trial."""
        agent = self.evaluation.agent
        return self.score if agent in (None, "mean") else f"{OF_AGENT}{agent}"

    @property
    def score(self) -> str:
        return "return" if self.env.code else "cost"

    @property
    def is_plain(self) -> bool:
        """Whether a textbook algorithm or a user's trains plain networks: `model=mlp`."""
        return isinstance(self.algo, Algorithm.Settings)

    @property
    def more_learners(self) -> int:
        """Those beside the first, which lives in the run's own process."""
        return (self.learners or 1) - 1

    @property
    def workers(self) -> int:
        """The processes beside the run's own. Each takes one of Ray's CPUs."""
        return self.runners + self.more_learners

    @property
    def needs_ray(self) -> bool:
        return bool(self.workers or self.gpus or self.algo.name == "ippo")

    @property
    def workers_named(self) -> str:
        return f"runners={self.runners}" + f" with learners={self.learners}" * bool(
            self.more_learners
        )

    @property
    def code(self) -> dict[str, str]:
        """The user's code that the run needs, by key."""
        placement = self.scheduling.placement.removesuffix(POLISH_SUFFIX)
        own = {"scheduling.placement": placement} if re.search(r":\w+$", placement) else {}
        return self.scenario.code | self.env.code | self.algo.code | own

    @model_validator(mode="after")
    def _check_task(self) -> Self:
        if self.task == "placement":
            for key in self.scheduling.model_dump(exclude_defaults=True):
                raise ValueError(f"scheduling.{key} has no effect without task=scheduling")
        elif not self.is_plain:
            raise ValueError("task=scheduling needs model=mlp, and any algorithm but ippo")
        elif keys := self.env.model_dump(exclude_defaults=True, exclude={"timeout_s"}):
            raise ValueError(
                f"env.{min(keys)} does not apply to task=scheduling. To change that game, wrap "
                "dtmarl.scheduling_env in a function, and name it in env.factory"
            )
        return self

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.algo.name == "ippo" and (self.mix.is_used or self.warm_start):
            raise ValueError(
                "algo=ippo has a network of fixed size: mix and warm_start do not apply"
            )
        if self.algo.name == "ippo" and (self.env.code or self.model in ("shared", "local")):
            raise ValueError(
                "algo=ippo trains one plain network on the built-in cost: env, model=shared and "
                "model=local need maddpg or mappo"
            )
        if self.more_learners and (self.algo.name == "ippo" or self.gpus):
            raise ValueError(
                f"learners={self.learners} needs maddpg or mappo or another algorithm but ippo, "
                "and gpus=0: they share the work on CPUs"
            )
        if self.env.factory and self.model in ("shared", "local"):
            raise ValueError(
                f"model={self.model} fits only our own environment; with env.factory use "
                "model=mlp, or change ours through env.wrapper"
            )
        if self.is_plain and self.model in ("shared", "local"):
            raise ValueError(f"model={self.model} needs maddpg or mappo; leave model out")
        if self.env.actions is None:
            raise ValueError("env.actions must be bids, prices or discrete")
        if self.env.has_prices and not (self.is_plain or self.algo.name == "ippo"):
            raise ValueError(f"env.actions={self.env.actions} needs model=mlp, or algo=ippo")
        for key in ("evaluation.sample", "evaluation.agent", "algo.recurrent"):
            section, name = key.split(".")
            value = getattr(getattr(self, section), name, None)
            if value is not None and value is not False and not (self.env.code and self.is_plain):
                raise ValueError(f"{key} needs model=mlp, with env.factory or env.wrapper")
        if self.is_plain and self.mix.is_used:
            raise ValueError("model=mlp has networks of fixed size: mix does not apply")
        for key in ("evaluation.slots", "algo.episode_slots"):
            self.scenario.check_slots(key, attrgetter(key)(self) or 1)
        self.mix.extremes(self.scenario)  # raises if the ranges allow an impossible network
        return self


class ResumeSettings(Settings):
    run: str
    iterations: Count | None
    runners: Whole | None
    ray: RaySettings
