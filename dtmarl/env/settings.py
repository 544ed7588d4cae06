"""The `env` keys: a wrapper around our environment, or another environment altogether."""

from functools import partial
from typing import Any, Self

from pydantic import model_validator

from dtmarl.config.plugins import Kwargs, PluginName, load_plugin
from dtmarl.config.settings import Positive, Settings
from dtmarl.env.guarded import EnvSource
from dtmarl.env.multi_agent import as_pettingzoo
from dtmarl.env.parallel import SnapshotEnv, TwinPlacementEnv
from dtmarl.env.price_env import PriceEnv
from dtmarl.env.prices import Actions
from dtmarl.errors import UserError
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream


class EnvSettings(Settings):
    wrapper: PluginName | None = None
    factory: PluginName | None = None
    kwargs: Kwargs = {}  # noqa: RUF012  (pydantic copies it)
    timeout_s: Positive | None = 60.0
    actions: Actions | None = "bids"
    infos: tuple[str, ...] = ()

    def __hash__(self) -> int:
        return hash((self.wrapper, self.factory))

    @model_validator(mode="after")
    def _check_kwargs(self) -> Self:
        if self.kwargs and not self.code:
            raise ValueError("kwargs go to env.factory or env.wrapper, and neither is set")
        if self.infos and not self.code:
            raise ValueError("infos are those of env.factory or env.wrapper, and neither is set")
        if self.factory and self.has_prices:
            raise ValueError(f"actions={self.actions} is for our environment, not for env.factory")
        return self

    @property
    def has_prices(self) -> bool:
        return self.actions in ("prices", "discrete")

    @property
    def code(self) -> dict[str, str]:
        """The user's code that this runs, by key."""
        named = {"env.factory": self.factory, "env.wrapper": self.wrapper}
        return {key: name for key, name in named.items() if name}

    def source(self, scenario: Scenario) -> EnvSource:
        name = " ".join(f"{key}={name}" for key, name in self.code.items()) or "the environment"
        return EnvSource(name, partial(self._build, scenario), self.timeout_s)

    def _build(self, scenario: Scenario, instead: Scenario | None) -> Any:
        if self.factory:
            env = _callable(self.factory, "env.factory")(**self.kwargs)
        elif self.actions and self.has_prices:
            env = PriceEnv(instead or scenario, actions=self.actions)
            env.stream = Stream.TRAINING
        else:
            env = (TwinPlacementEnv if self.wrapper else SnapshotEnv)(instead or scenario)
        env = as_pettingzoo(env)
        if not self.wrapper:
            return env
        return _callable(self.wrapper, "env.wrapper")(env, **({} if self.factory else self.kwargs))


def _callable(name: str, key: str) -> Any:
    if not callable(found := load_plugin(name, key)):
        raise UserError(f"{key}={name} is a {type(found).__name__}, not a class or a function")
    return found
