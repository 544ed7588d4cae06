"""From the settings of an RLlib config to ours, refusing those that have no counterpart."""

import math
from collections.abc import Collection
from typing import Any

from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.policy.policy import PolicySpec

from dtmarl.algorithms.base import OffPolicyAlgorithm
from dtmarl.algorithms.registry import STRUCTURED
from dtmarl.config.compose import compose
from dtmarl.config.request import read_request
from dtmarl.config.settings import Count, Settings
from dtmarl.errors import UserError

# RLlib itself acts on these, or our classes read them.
_HONOURED = {
    "env", "env_config", "disable_env_checking", "seed", "log_level", "log_sys_usage", "model_name",
    "gamma", "lr", "grad_clip", "policies", "policy_mapping_fn", "_model_config",
    "num_env_runners", "num_envs_per_env_runner",
    "num_cpus_per_env_runner", "custom_resources_per_env_runner",
    "num_learners", "num_cpus_per_learner", "custom_resources_per_learner",
    "sample_timeout_s", "num_cpus_for_main_process", "num_gpus_per_learner", "placement_strategy",
    "restart_failed_env_runners", "max_num_env_runner_restarts", "env_runner_restore_timeout_s",
    "delay_between_env_runner_restarts_s", "env_runner_health_probe_timeout_s",
    "evaluation_interval", "evaluation_duration", "evaluation_num_env_runners", "evaluation_config",
    "metrics_num_episodes_for_smoothing", "min_time_s_per_iteration", "count_steps_by",
    "min_sample_timesteps_per_iteration", "min_train_timesteps_per_iteration",
    "extra_python_environs_for_driver", "extra_python_environs_for_worker",
}  # fmt: skip
_BOOKKEEPING = {
    "class",
    "algo_class",
    "_is_frozen",
    "_given",
    "_drawn_seed",
    "_method",
    "_per_module_overrides",
    "__stdout_file__",
    "__stderr_file__",
}
_EVALUATION_OVERRIDES = {"env", "env_config", "sample_timeout_s", "num_cpus_per_env_runner"}
_MUON_RATIO = 2.0
# Our key for each of RLlib's names.
_NAMES = {"actor_lr": "learning_rate", "critic_lr": "critic_learning_rate"}
_OFF_POLICY_NAMES = {
    "tau": "target_rate",
    "train_batch_size": "batch_states",
    "train_batch_size_per_learner": "batch_states",
    "num_steps_sampled_before_learning_starts": "warmup_states",
    "replay_buffer_config": "replay_states",
}
_ON_POLICY_NAMES = {
    "clip_param": "clip",
    "entropy_coeff": "entropy",
    "lambda_": "gae_lambda",
    "train_batch_size": "states_per_round",
    "train_batch_size_per_learner": "states_per_round",
    "minibatch_size": "batch_states",
    "num_epochs": "updates_per_round",
}


class _Schedule(Settings):
    iterations: Count


def rllib_names(config: Any) -> dict[str, str]:
    """An algorithm's own setting goes before one of RLlib's with the same name."""
    names = _NAMES | (_OFF_POLICY_NAMES if _is_off_policy(config) else _ON_POLICY_NAMES)
    return {name: key for name, key in names.items() if name not in config._own_keys()}


def _is_off_policy(config: Any) -> bool:
    return issubclass(config.algorithm, OffPolicyAlgorithm)


def refuse_unsupported(config: Any, default: Any, training_keys: Collection[str]) -> None:
    """Whatever differs from a new config must be something that takes effect."""
    if config.in_evaluation:
        return  # RLlib derives this one from the config that was checked
    allowed = {*_HONOURED, *_BOOKKEEPING, *training_keys, "_train_batch_size_per_learner"}
    ours, theirs = vars(config), vars(default)
    refused = [
        f"{name.strip('_').removesuffix('_str')}={value!r:.60}"
        for name, value in ours.items()
        if name not in allowed
        and not name.startswith("callbacks_")
        and not (name in theirs and (value is theirs[name] or value == theirs[name]))
    ]
    overrides = config.evaluation_config or {}
    if not isinstance(overrides, dict):
        refused.append("an evaluation_config that is no dict")
    else:
        refused += [
            f"evaluation_config {name}={value!r:.60}"
            for name, value in overrides.items()
            if name not in _EVALUATION_OVERRIDES and (name, value) != ("explore", False)
        ]
        has_runners = config.evaluation_interval or config.evaluation_num_env_runners
        if overrides.keys() & _EVALUATION_OVERRIDES and not has_runners:
            refused.append("an evaluation_config without an evaluation_interval")
    if not isinstance(config.evaluation_duration, int) or config.evaluation_duration < 1:
        refused.append(f"evaluation_duration={config.evaluation_duration!r}")
    model_config = _model_config(config)
    refused += [
        f"model_config {name}"
        for name in model_config.keys() - {"fcnet_hiddens", "fcnet_activation"}
    ]
    if (activation := model_config.get("fcnet_activation", "relu")) != "relu":
        refused.append(f'fcnet_activation={activation!r} (only "relu")')
    if refused:
        raise UserError(
            f"{type(config).__name__} does not support {', '.join(refused)}; leave that out. "
            "docs/rllib.md lists the settings that it takes"
        )


def algo_settings(config: Any, model: str, is_general: bool, problem: str) -> tuple[Any, int]:
    """The `algo` settings for a model, and the number of updates over which its schedules run."""
    if model == "mlp":
        schema = config.algorithm.Settings
        usual = schema.defaults_for(problem) | {"name": config.algo_name}
        defaults = {"algo": usual, "iterations": 1}
    else:
        schema, keys = STRUCTURED[config.algo_name][0], {"algo": config.algo_name, "model": model}
        keys |= {"algo.actor.general": True} if is_general else {}
        defaults = compose(read_request("train", (), keys)[0]).values
    values, origin = defaults["algo"], dict[str, str]()
    usual_epochs = values["updates_per_round"] * values["batch_states"] / values["states_per_round"]

    def assign(key: str, value: Any, name: str) -> None:
        if value is None:
            return
        if key not in values:
            raise UserError(f'{name} does not apply to {config.algo_name} with model="{model}"')
        if key in origin:
            raise UserError(f"{origin[key]} and {name} are the same setting; give only one")
        origin[key] = name
        values[key] = values[key] | value if isinstance(value, dict) and key == "actor" else value

    for key in sorted(config._own_keys()):
        assign(key, getattr(config, key), key)
    renamed = {"grad_clip": "max_gradient_norm", "num_envs_per_env_runner": "parallel_envs"}
    for name, key in (renamed | rllib_names(config)).items():
        if name not in ("num_epochs", "replay_buffer_config"):
            assign(key, getattr(config, name), name)
    if replay := getattr(config, "replay_buffer_config", None):
        if others := replay.keys() - {"capacity"}:
            raise UserError(f"replay_buffer_config takes only capacity, not {min(others)}")
        assign("replay_states", replay["capacity"], "replay_buffer_config")
    if model == "mlp":
        assign("discount", config.gamma, "gamma")
        if config.iterations is not None:
            raise UserError('iterations does not apply to model="mlp", which has no schedules')
    assign("hidden", _model_config(config).get("fcnet_hiddens"), "fcnet_hiddens")
    if config.lr is not None:
        _assign_rates(values, origin, config.lr)

    def check() -> Any:
        try:
            return schema.parse({k: v for k, v in values.items() if v != "???"}, prefix="algo.")
        except UserError as error:
            message = str(error)
            for key, name in origin.items():
                message = message.replace(f"algo.{key}", name)
            raise UserError(message) from None

    # As for PPO, other batch sizes keep the number of epochs.
    keeps_epochs = not _is_off_policy(config) and "updates_per_round" not in origin
    if config.num_epochs is not None or (keeps_epochs and model == "mlp"):
        algo = check()
        batches = math.ceil(algo.states_per_round / algo.batch_states)
        epochs = usual_epochs if config.num_epochs is None else config.num_epochs
        assign("updates_per_round", round(epochs * batches), "num_epochs")
    schedule = _Schedule.parse({"iterations": config.iterations or defaults["iterations"]})
    return check(), schedule.iterations


def policy_groups(config: Any, agents: list[Any], model: str) -> dict[str, tuple[int, ...]] | None:
    """The agents of each policy, if `multi_agent` says who shares weights."""
    if config.policy_mapping_fn is type(config).DEFAULT_POLICY_MAPPING_FN:
        if set(config.policies) != {DEFAULT_MODULE_ID}:
            raise UserError("multi_agent(policies=...) needs a policy_mapping_fn")
        return None
    if config.share_weights is not None:
        raise UserError("share_weights and policy_mapping_fn are the same setting; give only one")
    specs = config.policies.values() if isinstance(config.policies, dict) else ()
    for spec in specs:
        parts = spec.get_state() if isinstance(spec, PolicySpec) else spec or ()
        if parts and (parts[0] or parts[3]):
            raise UserError(
                "a policy's own class or config in multi_agent(policies=) is not supported"
            )
    groups: dict[str, tuple[int, ...]] = {}
    for index, agent in enumerate(agents):
        if (policy := config.policy_mapping_fn(agent, None)) not in config.policies:
            raise UserError(
                f"policy_mapping_fn gives {agent} the policy {policy!r}, which is not in policies"
            )
        groups[policy] = (*groups.get(policy, ()), index)
    if model != "mlp" and len(groups) > 1:
        raise UserError(
            f'with model="{model}" all stations have one policy; for several, use "mlp"'
        )
    return groups


def _assign_rates(values: dict[str, Any], origin: dict[str, str], lr: Any) -> None:
    """`lr` is for all rates that are not given. Muon needs a larger one than Adam."""
    if not isinstance(lr, int | float):
        raise UserError(f"lr={lr!r:.60} must be a number; a schedule is not supported")
    unset = [key for key in values if key.endswith("learning_rate") and key not in origin]
    if not unset:
        raise UserError("lr has no effect when every learning rate is given by itself")
    for key in unset:
        values[key], origin[key] = lr * (_MUON_RATIO if key == "matrix_learning_rate" else 1), "lr"


def _model_config(config: Any) -> dict[str, Any]:
    """What `rl_module(model_config=...)` changed."""
    given = config._model_config
    if isinstance(given, dict):
        return given
    # A dataclass cannot tell a default from the same value given. Its widths are always taken.
    usual = vars(type(given)()) | {"fcnet_hiddens": None, "fcnet_activation": None}
    return {name: each for name, each in vars(given).items() if each != usual[name]}
