"""From a call's arguments to checked settings: read the request, compose it, check it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import yaml

from dtmarl.config.compose import Composed, compose
from dtmarl.config.entries import LAYOUT, SHIPPED
from dtmarl.config.plugins import load_plugin
from dtmarl.config.request import Request, read_request
from dtmarl.config.settings import Settings
from dtmarl.env.settings import EnvSettings
from dtmarl.errors import UserError
from dtmarl.inputs.kept_trace import TRACE_FILE, with_kept_trace
from dtmarl.inputs.scenarios import load_scenario, resolve_scenario
from dtmarl.network.scenario import Scenario
from dtmarl.policies.registry import POLISH_SUFFIX, policy_location
from dtmarl.runtime.progress import note, warn
from dtmarl.storage.location import Location
from dtmarl.storage.paths import BEST_POLICY_FILE, CHECKPOINTS, CONFIG_FILE
from dtmarl.storage.uris import concealed

S = TypeVar("S", bound=Settings)

# The field's standard environments, which are safe to build from numbers in any run folder.
_STOCK_FACTORY = re.compile(r"(mpe2|pettingzoo|magent2)(\.[a-z]\w*)+:parallel_env")


def compose_job(
    command: str, overrides: Sequence[str] = (), keys: Mapping[str, Any] | None = None
) -> Composed:
    """`conf/<command>.yaml` under the user's settings, for a call that is no sweep."""
    (request,) = read_request(command, overrides, keys)
    return compose_request(request)


def compose_request(request: Request) -> Composed:
    """From here on a URI is without its credentials, so that no file or table can repeat them."""
    composed = compose(request)
    return replace(composed, values=_without_credentials(composed.values))


def _without_credentials(value: Any) -> Any:
    """A layout is only data, and any `kwargs` go to the user's code as they are."""
    if isinstance(value, dict):
        return {
            key: each if str(key).endswith(("layout", "kwargs")) else _without_credentials(each)
            for key, each in value.items()
        }
    if isinstance(value, list):
        return [_without_credentials(each) for each in value]
    if not isinstance(value, str):
        return value
    name = value.removesuffix(POLISH_SUFFIX)
    return concealed(name) + value[len(name) :]


def load_settings(
    command: str,
    schema: type[S],
    overrides: Sequence[str] = (),
    keys: Mapping[str, Any] | None = None,
) -> S:
    return checked(schema, compose_job(command, overrides, keys))


def checked(schema: type[S], composed: Composed) -> S:
    values = dict(composed.values)
    _refuse_unused_scenario(values, composed)
    if "scenario" in values:
        task = values.get("task", "placement")
        values["scenario"] = resolve_scenario(values["scenario"], composed.explicit, task)
    return schema.parse(values)


def checked_for_policies(schema: type[S], composed: Composed, policies: Sequence[Any]) -> S:
    """Like `checked`, but where the first trained policy was trained, if it names its run.

    Typed `scenario.KEY` values apply on top. `scenario=...`, or a `--config` file that sets any
    of the scenario, turns this off. A folder from someone else must not be able to run code, so
    the user has to name what it names.
    """
    if (first := _first_run(policies)) is None:
        return checked(schema, composed)
    name, run = first
    values, path = dict(composed.values), run / CONFIG_FILE
    named = composed.typed | {key.partition(".")[0] for key in composed.filed}
    if "env" in values and "env" not in named:
        values["env"] = _env_of_run(path, values["env"], composed.typed)
    if named & {"scenario", "scenario.name", LAYOUT} or values.get("env", {}).get("factory"):
        return checked(schema, replace(composed, values=values))

    changes = {k: v for k, v in values["scenario"].items() if f"scenario.{k}" in composed.typed}
    saved = _saved(path, "scenario", Scenario)
    _require_named(path, saved.code, composed.typed)
    with (run / TRACE_FILE).fetched() as trace:
        saved = saved.replace(layout=with_kept_trace(saved.layout, trace.parent))
    settings = schema.parse({**values, "scenario": load_scenario(saved, **changes)})
    changed = f", with your {', '.join(changes)}" if changes else ""
    note(f"using the scenario of {name}{changed}; scenario=NAME picks another")
    return settings


def _env_of_run(path: Location, given: dict[str, Any], typed: set[str]) -> dict[str, Any]:
    saved = _saved(path, "env", EnvSettings)
    if saved.factory and "env.factory" not in typed:
        if not _is_stock(saved):
            _require_named(path, saved.code, typed)
        given = given | {"factory": saved.factory}
    if saved.wrapper and "env.wrapper" not in typed:
        if saved.factory:
            _require_named(path, {"env.wrapper": saved.wrapper}, typed)
        warn(
            f"{path.parent} was trained under a wrapper, which is left out here. For its "
            f"returns, and to run that code, add env.wrapper={saved.wrapper}"
        )
    if (given["factory"] or given["wrapper"]) and "env.infos" not in typed:
        given = given | {"infos": saved.infos}
    # The arguments belong to the factory, or without one to the wrapper.
    taker = "factory" if saved.factory else "wrapper"
    if _function(given[taker]) == _function(getattr(saved, taker)) and "env.kwargs" not in typed:
        return given | {"kwargs": saved.kwargs | given["kwargs"]}
    return given


def stock_env_of(policy: str) -> Any:
    """The environment of the policy's run, if it can be built without running anyone's code."""
    if (first := _first_run([policy])) is None:
        return None
    saved = _saved(first[1] / CONFIG_FILE, "env", EnvSettings)
    is_safe = saved.factory and _is_stock(saved) and not saved.wrapper
    return load_plugin(str(saved.factory), "env.factory")(**saved.kwargs) if is_safe else None


def _is_stock(env: EnvSettings) -> bool:
    is_plain = all(isinstance(each, int | float | None) for each in env.kwargs.values())
    return is_plain and bool(_STOCK_FACTORY.fullmatch(env.factory or ""))


def _function(name: str | None) -> str:
    """A plug-in's name without its folder, which differs when a run has been moved."""
    return Path(name or "").name


def _require_named(path: Location, code: dict[str, str], typed: set[str]) -> None:
    if missing := [f"{key}={name}" for key, name in code.items() if key not in typed]:
        raise UserError(f"{path} names code of its own; to run that code, add {' '.join(missing)}")


def _refuse_unused_scenario(values: dict[str, Any], composed: Composed) -> None:
    if factory := values.get("env", {}).get("factory"):
        keys = {f"scenario.{key}" for key in composed.explicit} | composed.typed & {"scenario"}
        if keys:
            raise UserError(
                f"{min(keys)} has no effect with env.factory={factory}; that environment takes "
                "env.kwargs, and its discount is algo.discount"
            )


def _first_run(specs: Sequence[Any]) -> tuple[str, Location] | None:
    """The first trained policy's name and run: it is that folder, its best policy or a checkpoint.

    Any other policy file stands alone, wherever it lies.
    """
    for spec in specs:
        if not isinstance(spec, str):
            continue
        if (name := spec.removesuffix(POLISH_SUFFIX)) in SHIPPED:
            return None
        if (place := policy_location(name)) is None:
            continue
        if place.kind() == "folder":
            run = place
        elif place.name == BEST_POLICY_FILE:
            run = place.parent
        elif place.parent.name == CHECKPOINTS:
            run = place.parent.parent
        else:
            return None
        return (name, run) if run.kind(CONFIG_FILE) == "file" else None
    return None


def _saved(path: Location, key: str, schema: type[S]) -> S:
    """One section of a run's config."""
    try:
        values = yaml.safe_load(path.read() or b"")
        section = values[key] if key == "scenario" else values.get(key, {})
    except (yaml.YAMLError, LookupError, TypeError, AttributeError):
        raise UserError(f"{path} holds no {key}; name one with scenario=NAME") from None
    try:
        return schema.parse(section, prefix=f"{key}.")
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
