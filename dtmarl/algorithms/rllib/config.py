"""What all algorithms' RLlib configs share. A setting is either honoured or refused by name."""

import secrets
from collections.abc import Callable
from typing import Any, ClassVar, Self

from ray.rllib.algorithms.algorithm_config import AlgorithmConfig
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.env.env_context import EnvContext
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

from dtmarl.algorithms.base import Algorithm
from dtmarl.algorithms.common.method import Method, Task
from dtmarl.algorithms.registry import STRUCTURED, method_for
from dtmarl.algorithms.rllib import translation
from dtmarl.algorithms.rllib.learner import ActorCriticModule, CentralisedLearner
from dtmarl.algorithms.rllib.runner import ANY_SPACES, ShardRunner
from dtmarl.config.settings import unknown_option
from dtmarl.env.guarded import EnvPool, EnvSource, GuardedEnv
from dtmarl.env.parallel import TwinPlacementEnv
from dtmarl.errors import UserError
from dtmarl.scheduling.env import SchedulingEnv

_MODELS = ("shared", "local", "mlp")
RLLIB_ATTRIBUTES = set(dir(AlgorithmConfig()))  # a user's setting must not hide one of these


class CentralisedConfig(AlgorithmConfig):
    """Training settings are `None` until set, which stands for the default of the chosen model."""

    algo_name: ClassVar[str]
    algorithm: ClassVar[type[Algorithm]]  # what trains model="mlp"
    trainable: ClassVar[type]

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class=algo_class or self.trainable)
        self.env_runner_cls = ShardRunner
        self.num_env_runners = 0
        self.batch_mode = "complete_episodes"
        self.create_env_on_local_worker = True
        self.env_runner_health_probe_timeout_s = 0.2
        self.log_sys_usage = False
        self._dont_auto_sync_env_runner_states = True
        self.model_name: str | None = None
        self.num_envs_per_env_runner = self.gamma = self.lr = self.num_epochs = (
            self.train_batch_size
        ) = None
        for name in self._training_keys():
            setattr(self, name, None)
        self._given: tuple[Task, Any] | None = None  # by a run, which has its own settings
        self._drawn_seed: int | None = None
        self._method: Method | None = None

    def training(self, *, model: Any = None, **settings: Any) -> Self:
        """Set how to learn.

        Args:
            model: "shared" for the structured actor, which is the default on dtmarl's environment,
                "local" for stations that see only their neighbourhood,
                or "mlp" for plain networks, the default on any other. Only MADDPG and MAPPO
                have the first two.
            **settings: RLlib's names, such as `lr` and `gamma`, or any `algo` key that
                `dtmarl train algo=NAME model=MODEL --help` lists. `iterations` is the number of
                updates over which the structured actor's schedules run.
        """
        if isinstance(model, str):
            self.model_name = model
        elif model is not None:
            settings["model"] = model
        for name in ("grad_clip", "minibatch_size"):  # RLlib takes `None` for "no limit"
            if settings.get(name, 0) is None:
                raise UserError(f"{name}=None is not supported; give a large number instead")
        for name in settings.keys() & self._training_keys():
            setattr(self, name, settings.pop(name))
        try:
            super().training(**settings)
        except TypeError as error:
            raise UserError(f"{type(self).__name__}: {error}") from None
        return self

    def for_method(self, method: Method) -> Self:
        """Instead of `environment` and `training`, for a run that has checked its own settings."""
        self._given, self._method = (method.task, method.settings), method
        return self

    def validate(self) -> None:
        translation.refuse_unsupported(self, type(self)(), self._training_keys())
        if self.num_learners > 1 and self.num_gpus_per_learner:
            raise UserError("several learners share the work on CPUs only; use one with a GPU")
        # RLlib's checks concern its own sampling and batching, and need numbers for them.
        self._validate_callbacks_settings()

    @property
    def train_batch_size_per_learner(self) -> int | None:
        """RLlib's property would work out a value where none was set."""
        return self._train_batch_size_per_learner

    @train_batch_size_per_learner.setter
    def train_batch_size_per_learner(self, states: int | None) -> None:
        self._train_batch_size_per_learner = states

    @property
    def is_multi_agent(self) -> bool:
        """To RLlib all agents' networks are one module, since their critic is shared."""
        return False

    def get_default_rl_module_spec(self) -> RLModuleSpec:
        return RLModuleSpec(ActorCriticModule, *ANY_SPACES, model_config={"method": self._method})

    def get_multi_rl_module_spec(self, **options: Any) -> Any:
        return self.get_default_rl_module_spec().as_multi_rl_module_spec()

    def build_learner_group(self, **options: Any) -> Any:
        """The first learner, which keeps the optimisers. The algorithm adds any others."""
        first = self.copy(copy_frozen=False).learners(num_learners=0)
        return AlgorithmConfig.build_learner_group(first, **options)

    def get_default_learner_class(self) -> type:
        return CentralisedLearner

    def with_method(self, env_creator: Any) -> Self:
        """A frozen copy that holds the method for its environment, model and settings."""
        config = self.copy(copy_frozen=False)
        if self._drawn_seed is None:
            config._drawn_seed = secrets.randbits(63)

        def build() -> Method:
            task, settings = config._task(envs.copies(1)[0], envs.source)
            return method_for(task, settings, envs, self.algorithm)

        if not self._given:
            with EnvPool(self.env_source(env_creator)) as envs:
                config._method = envs.watch(build)
        if self.gamma is not None and not config._method.uses_discount:
            config._method.notes.append(
                f"gamma={self.gamma} changes nothing here: no action affects a later slot, so all "
                "actions have the same future"
            )
        config.freeze()
        return config

    def env_source(
        self, creator: Any, worker_index: int = 0, on_created: Callable[..., None] | None = None
    ) -> EnvSource:
        if self._given:
            return self._given[0].source
        if self.env is None:
            raise UserError(f"{type(self).__name__} needs an environment: call .environment(...)")
        name = f"the environment {getattr(self.env, '__name__', repr(self.env))}"
        context = EnvContext(self.env_config, worker_index, num_workers=self.num_env_runners)

        def build(scenario: Any) -> Any:
            env = _pettingzoo_env(creator(context))
            if on_created:
                on_created(env, context)
            return env

        return EnvSource(name, build, self.sample_timeout_s, "sample_timeout_s")

    def _task(self, env: GuardedEnv, source: EnvSource) -> tuple[Task, Any]:
        ours = env.ours
        is_structured = self.algo_name in STRUCTURED
        fits = is_structured and ours and ours.takes_deployments
        model = self.model_name or ("shared" if fits else "mlp")
        if model not in _MODELS:
            raise UserError(unknown_option("model", model, _MODELS))
        if model != "mlp" and not is_structured:
            raise UserError(f'model="{model}" needs MADDPG or MAPPO; use model="mlp"')
        if model != "mlp" and not ours:
            raise UserError(f'model="{model}" fits only dtmarl\'s environment; use model="mlp"')
        scenario = ours and ours.scenario
        if scenario and model != "mlp" and self.gamma is not None:
            scenario = scenario.replace(discount=self.gamma)
        is_wrapped = type(env.raw) is not TwinPlacementEnv or "step" in vars(env.raw)
        is_general = is_wrapped or bool(scenario and scenario.terms)
        problem = "prices" if ours and ours.actions != "bids" else ""
        problem = "scheduling" if type(env.raw) is SchedulingEnv else problem
        settings, iterations = translation.algo_settings(self, model, is_general, problem)
        groups = translation.policy_groups(self, env.possible_agents, model)
        seed = self._drawn_seed if self.seed is None else self.seed
        assert seed is not None
        return Task(source, scenario, is_wrapped, seed, iterations, groups=groups), settings

    def _own_keys(self) -> set[str]:
        """The `algo` keys that `training` takes."""
        structured = STRUCTURED.get(self.algo_name, ())[:1]
        keys = {key for each in (self.algorithm.Settings, *structured) for key in each.model_fields}
        return keys - {"name", "discount", "warm_start_rounds"} - RLLIB_ATTRIBUTES

    def _training_keys(self) -> set[str]:
        return {*self._own_keys(), *translation.rllib_names(self), "iterations"}


def _pettingzoo_env(env: Any) -> Any:
    """The environment inside RLlib's adapter, which hides `state()` and the agents' order."""
    stock = ParallelPettingZooEnv
    if isinstance(env, stock) and (type(env).step, type(env).reset) == (stock.step, stock.reset):
        return env.par_env
    return env
