"""From command-line overrides to typed settings, through Hydra."""

from collections.abc import Sequence
from typing import Any, TypeVar

from hydra import compose, initialize_config_dir
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dtmarl.errors import UserError
from dtmarl.paths import CONF_DIR
from dtmarl.settings import Settings

S = TypeVar("S", bound=Settings)


def load_settings(command: str, schema: type[S], arguments: Sequence[str]) -> S:
    """`conf/<command>.yaml` under the user's overrides, checked against `schema`."""
    values = compose_values(command, arguments)
    if "scenario" in values:
        from dtmarl.inputs.scenarios import resolve_scenario

        values["scenario"] = resolve_scenario(values["scenario"])
    return schema.parse(values)


def compose_values(command: str, arguments: Sequence[str]) -> dict[str, Any]:
    try:
        with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
            config = compose(command, list(arguments))
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except (HydraException, OmegaConfBaseException) as error:
        raise UserError(str(error)) from None
    return values
