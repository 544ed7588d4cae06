"""An evaluation's settings, and their place in its folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from dtmarl.config.entries import anchored
from dtmarl.config.plugins import PluginNames
from dtmarl.config.ray_settings import RaySettings
from dtmarl.config.settings import Count, Seed, Settings
from dtmarl.env.episodes import LONGEST_EPISODE
from dtmarl.env.settings import EnvSettings
from dtmarl.experiments.workers.pool import NO_RAY
from dtmarl.network.scenario import Scenario
from dtmarl.objective.probe import check_code
from dtmarl.policies.base import Policy
from dtmarl.policies.exact.policy import check_size
from dtmarl.policies.prices import NeutralPricesPolicy
from dtmarl.policies.registry import (
    NEUTRAL,
    POLISH_SUFFIX,
    PolicyOptions,
    actions_of,
    caveat_of,
    make_policy,
)
from dtmarl.runtime.progress import warn
from dtmarl.storage.folders import EVALUATION

# A thousand 10 ms slots are nearly one sample, so the time is better spent on episodes.
_MOST_DEFAULT_SLOTS = 100


class EvaluateSettings(Settings):
    scenario: Scenario
    policies: list[str]
    baseline: str | None
    episodes: Annotated[int, Field(ge=1, le=1_000_000)]
    slots: Count | None
    seed: Seed
    animate: bool
    out: str | None
    options: PolicyOptions
    network: PluginNames = ()
    sample: bool = False
    env: EnvSettings = EnvSettings(actions=None)
    ray: RaySettings = NO_RAY

    @model_validator(mode="after")
    def _check_policies(self) -> Self:
        if not self.policies:
            raise ValueError("policies must name at least one policy")
        if twice := {name for name in self.policies if self.policies.count(name) > 1}:
            raise ValueError(f"policies lists {min(twice)} twice")
        if self.baseline not in (None, *self.policies):
            raise ValueError(f"baseline={self.baseline} is not among the policies")
        self.scenario.check_slots("slots", self.slots or 1)
        if self.sample and not self.env.code:
            raise ValueError(
                "sample needs env.wrapper or env.factory; a placement policy never draws"
            )
        return self

    @property
    def slots_played(self) -> int:
        if self.slots or self.env.factory:
            return self.slots or LONGEST_EPISODE
        return min(self.scenario.episode_slots, _MOST_DEFAULT_SLOTS)

    @property
    def setting(self) -> str:
        return describe_setting(self.scenario, self.env)

    @property
    def extent(self) -> str:
        slots = "" if self.env.factory and not self.slots else f"slots {self.slots_played}, "
        return f"episodes {self.episodes}, {slots}seed {self.seed}"

    def as_saved(self, baseline: str | None) -> Self:
        slots = self.slots if self.env.factory else self.slots_played
        return self.model_copy(update={"baseline": baseline, "slots": slots})

    def make_policies(self, specs: Sequence[str]) -> dict[str, Policy]:
        """Those named, and `neutral_prices` after them if one was trained on prices."""
        scenario = self.scenario
        check_code(scenario)
        if any(spec.removesuffix(POLISH_SUFFIX) == "exact" for spec in specs):
            check_size(scenario.devices, scenario.stations)
        policies = {
            spec: make_policy(spec, scenario, self.seed, self.options, self.network)
            for spec in specs
        }
        # The price rule is built in, so what was learned is only the gain over it.
        learned = [found for each in policies.values() if (found := actions_of(each)) != "bids"]
        if learned or NEUTRAL in policies:
            actions = self.env.actions or next(iter(learned), "bids")
            policies[NEUTRAL] = NeutralPricesPolicy(scenario, actions)
        if self.sample and not any(getattr(p, "can_sample", False) for p in policies.values()):
            warn("sample has no effect: it is for policies with plain networks")
        if self.env.has_prices and not (self.env.wrapper and NEUTRAL in policies):
            warn(f"env.actions has no effect: it is for {NEUTRAL} under a wrapper")
        return policies

    def env_for(self, policy: Policy) -> EnvSettings:
        """Under a wrapper, a policy that sets prices plays them, and any other plays bids."""
        actions = "bids"
        if isinstance(policy, NeutralPricesPolicy):
            actions = policy.actions
        elif hasattr(policy, "pettingzoo_player"):
            actions = actions_of(policy)
        return self.env.replace(actions="bids" if self.env.factory else actions)

    def caveats(self, specs: Sequence[str]) -> list[str]:
        """Footnotes on the policies that optimise something else than the objective."""
        return [f"{caveat}." for spec in specs if (caveat := caveat_of(spec, self.scenario))]

    def baseline_among(self, names: Sequence[str]) -> str | None:
        return self.baseline or ("nearest" if "nearest" in names else next(reversed(names), None))


def describe_setting(scenario: Scenario, env: EnvSettings) -> str:
    """What is played, for a heading."""
    size = f"devices {scenario.devices}, stations {scenario.stations}"
    code = [f"{key}={Path(name).name}" for key, name in env.code.items()]
    terms = [f"{key}={Path(str(value)).name}" for key, value in scenario.terms.items()]
    terms += [f"deadline_s={scenario.deadline_s}"] * (scenario.deadline_s is not None)
    return ", ".join(code if env.factory else [size, *terms, *code])


def distinct(titles: list[str]) -> list[str]:
    return [
        f"{title} ({number})" if titles.count(title) > 1 else title
        for number, title in enumerate(titles, start=1)
    ]


def save_config(folder: Path, settings: EvaluateSettings) -> None:
    """With absolute paths, since `--config` reads relative ones from the file's folder."""
    left_out = {"out", "ray"} if settings.env.code else {"out", "ray", "env"}
    values = settings.model_dump(mode="json", exclude=left_out)
    EVALUATION.write(folder, {key: anchored(key, each, Path.cwd()) for key, each in values.items()})
