"""Building a placement policy from its name or path."""

import os
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Annotated, Any

import yaml
from pydantic import Field

from dtmarl.config.entries import BUILT_IN_POLICIES
from dtmarl.config.plugins import absolute, load_plugin
from dtmarl.config.settings import Count, Positive, Probability, Settings
from dtmarl.env.prices import Actions
from dtmarl.errors import UserError
from dtmarl.network.scenario import Scenario
from dtmarl.objective.cost import Objective
from dtmarl.policies.base import Policy
from dtmarl.policies.heuristics.annealing import AnnealingPolicy
from dtmarl.policies.heuristics.greedy import GreedyPolicy
from dtmarl.policies.heuristics.hindsight import HindsightPolicy
from dtmarl.policies.heuristics.local_search import (
    LocalSearchPolicy,
    PolishedPolicy,
    ScaledSearchPolicy,
)
from dtmarl.policies.heuristics.migration import AlwaysMigratePolicy, NeverMigratePolicy
from dtmarl.policies.heuristics.problem import terms_left_out
from dtmarl.policies.heuristics.simple import NearestPolicy, RandomPolicy
from dtmarl.policies.prices import NeutralPricesPolicy
from dtmarl.runtime.progress import warn
from dtmarl.storage.location import Location
from dtmarl.storage.paths import CONF_DIR, POLICY_FILE, SWEEP_FILE

NEUTRAL = "neutral_prices"
POLISH_SUFFIX = "+polish"
ONNX_SUFFIX = ".onnx"
_SEARCHES = (
    "greedy", "local_search", "local_search_scaled", "never_migrate", "always_migrate", "hindsight",
)  # fmt: skip


class PolicyOptions(Settings):
    """The settings of the built-in policies, under `options` in a command's config."""

    exact_gap: Annotated[float, Field(ge=0, lt=1)]
    exact_time_limit_s: Positive
    rebuild_scale: Probability
    anneal_evaluations: Count = 60_000
    polish_evaluations: Count = 9_600


def default_options() -> PolicyOptions:
    return PolicyOptions.parse(yaml.safe_load((CONF_DIR / "options/default.yaml").read_bytes()))


def make_policy(
    spec: str | os.PathLike[str],
    scenario: Scenario,
    seed: int = 0,
    options: PolicyOptions | None = None,
    network: str | Sequence[str] | None = None,
) -> Policy:
    """Build a placement policy, as `dtmarl evaluate` does for each of its `policies`.

    Args:
        spec: A built-in name such as "greedy", `module:Class`, `file.py:Class`, or the path or
            URI of a run folder, a policy file, a checkpoint or an exported .onnx file. With the
            suffix `+polish`, local search improves each deployment. A `Path` is never taken for a
            built-in name.
        scenario: Gives the objective and the rebuild rule.
        seed: Used only by "random", "anneal" and `+polish`.
        options: Settings of the built-in policies and of `+polish`; `None` for the defaults.
        network: The `algo.network` of a policy that was trained with one, or several to choose
            from. Code that a file names is run only if it is named here.

    Returns:
        An object whose `decide(snapshot)` returns a `Deployment`.

    Raises:
        UserError: `spec` names no policy, or names a whole sweep or a damaged file, or
            "exact" cannot represent the objective.
    """
    options = options or default_options()
    if isinstance(spec, os.PathLike):
        is_name = os.fspath(spec).removesuffix(POLISH_SUFFIX) in BUILT_IN_POLICIES
        spec = "./" * is_name + os.fspath(spec)
    if not isinstance(spec, str):
        raise UserError(f"a policy is named by text or a path, not by {type(spec).__name__}")
    if spec.endswith(POLISH_SUFFIX):
        inner = make_policy(spec.removesuffix(POLISH_SUFFIX), scenario, seed, options, network)
        annealing = AnnealingPolicy(Objective(scenario), seed, options.polish_evaluations)
        return PolishedPolicy(inner, scenario, annealing)
    if spec in BUILT_IN_POLICIES:
        if caveat := caveat_of(spec, scenario):
            warn(caveat)
        return _built_in(spec, scenario, seed, options)
    try:
        if place := policy_location(spec):
            return _trained(
                spec, place, scenario, [network] if isinstance(network, str) else network
            )
    except OSError as error:
        raise UserError(f"policy {spec}: {error}") from None
    if ":" in spec:
        return _plugin(spec, scenario)
    hint = f"`evaluate` takes several in brackets: 'policies=[{spec}]'" if "," in spec else ""
    raise not_found("policy", spec, BUILT_IN_POLICIES, hint)


def not_found(kind: str, name: str, built_in: Sequence[str], hint: str = "") -> UserError:
    close = get_close_matches(name, built_in, n=1)
    hint = hint or (f"did you mean {close[0]}?" if close else f"built in are {', '.join(built_in)}")
    return UserError(
        f"{kind} {name!r} is not built in, and there is no such file or folder; {hint}"
    )


def network_of(policy: Any) -> str | None:
    """The user's class that a trained policy is built from, if any."""
    while isinstance(policy, PolishedPolicy):
        policy = policy.inner
    settings = getattr(getattr(policy, "network", None), "settings", None)
    return getattr(settings, "network", None)


def actions_of(policy: Any) -> Actions:
    """What a policy was trained to play. One that was not trained on prices plays bids."""
    while isinstance(policy, PolishedPolicy):
        policy = policy.inner
    return getattr(policy, "trained_actions", "bids")


def check_networks_used(networks: Sequence[str], policies: Iterable[Any]) -> None:
    used = set(map(network_of, policies))
    for name in networks:
        if absolute(name) not in used:
            warn(f"network={name} has no effect: none of the policies was trained with it")


def caveat_of(spec: str, scenario: Scenario) -> str | None:
    """What a search optimises, if that is not the scenario's objective."""
    if spec not in _SEARCHES or not (left_out := terms_left_out(scenario)):
        return None
    parts = "latency, energy" if scenario.energy_weight else "mean latency"
    return (
        f"{spec} optimises only {parts} and operating cost, and is blind to "
        f"{' and '.join(left_out)}. It is charged the whole objective, which anneal optimises"
    )


def policy_location(spec: str) -> Location | None:
    """The existing file or folder that `spec` names, if it names one."""
    spec = spec.removesuffix(POLISH_SUFFIX)
    if not spec or spec in BUILT_IN_POLICIES:
        return None
    if not (place := Location.of(spec)).is_uri:
        return place if place.path.exists() else None
    if not place.has():
        raise UserError(f"policy {spec}: there is no such file or folder")
    return place


def is_sweep(place: Location) -> bool:
    """Whether it is a folder of trials, rather than one policy."""
    return place.kind() == "folder" and place.has(SWEEP_FILE) and not place.has(POLICY_FILE)


def _trained(
    spec: str, place: Location, scenario: Scenario, networks: Sequence[str] | None
) -> Policy:
    if place.name.lower().endswith(ONNX_SUFFIX) and place.kind() == "file":
        from dtmarl.policies.learned.exported import exported_policy

        return exported_policy(place.read() or b"", scenario, str(place))
    if place.kind() == "folder":
        if not place.has(POLICY_FILE):
            if is_sweep(place):
                raise UserError(f"policy {spec} is a sweep; name the folder of one of its trials")
            raise UserError(f"policy {spec}: the folder holds no {POLICY_FILE}")
        place /= POLICY_FILE
    from dtmarl.policies.learned.policy import load_policy  # torch is slow to import

    return load_policy(place, scenario, networks=networks or ())


def _built_in(name: str, scenario: Scenario, seed: int, options: PolicyOptions) -> Policy:
    match name:
        case "random":
            return RandomPolicy(seed)
        case "nearest":
            return NearestPolicy()
        case "greedy":
            return GreedyPolicy(scenario)
        case "local_search":
            return LocalSearchPolicy(scenario)
        case "local_search_scaled":
            return ScaledSearchPolicy(scenario, options.rebuild_scale)
        case "neutral_prices":
            return NeutralPricesPolicy(scenario)
        case "never_migrate":
            return NeverMigratePolicy(scenario)
        case "always_migrate":
            return AlwaysMigratePolicy(scenario)
        case "anneal":
            return AnnealingPolicy(Objective(scenario), seed, options.anneal_evaluations)
        case "exact":
            from dtmarl.policies.exact.policy import ExactPolicy  # only this one needs HiGHS

            return ExactPolicy(scenario, options.exact_gap, options.exact_time_limit_s)
    from dtmarl.policies.learned.file import read_policy
    from dtmarl.policies.learned.policy import LearnedPolicy, load_policy, shipped_path

    if name == "hindsight":  # a start need not fit the scenario, so it gives no warnings
        trained = LearnedPolicy(read_policy(shipped_path("pretrained", scenario)).network, scenario)
        scaled = ScaledSearchPolicy(scenario, options.rebuild_scale)
        return HindsightPolicy(scenario, [trained, scaled, NeverMigratePolicy(scenario)])
    return load_policy(shipped_path(name, scenario), scenario, name)


def _plugin(spec: str, scenario: Scenario) -> Policy:
    policy_class = load_plugin(spec, "policy")
    if not isinstance(policy_class, type) or not hasattr(policy_class, "decide"):
        raise UserError(f"policy={spec} must be a class with a method decide(snapshot)")
    return policy_class(scenario)
