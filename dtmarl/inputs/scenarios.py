"""Scenarios by name, with the files they point to read in."""

from collections.abc import Mapping
from typing import Any

import yaml

from dtmarl.errors import UserError
from dtmarl.network.scenario import Scenario
from dtmarl.paths import CONF_DIR


def load_scenario(scenario: str = "paper", **overrides: Any) -> Scenario:
    """A named scenario with some keys changed: `load_scenario("mobile", devices=30)`."""
    return resolve_scenario({**_preset(scenario), **overrides})


def resolve_scenario(values: Mapping[str, Any]) -> Scenario:
    """Check a scenario's values and read its files, so that it no longer depends on them."""
    return Scenario.parse(values, prefix="scenario.")


def _preset(name: str) -> dict[str, Any]:
    presets = {path.stem: path for path in sorted((CONF_DIR / "scenario").glob("*.yaml"))}
    if name not in presets:
        raise UserError(f"unknown scenario {name!r}; choose from {', '.join(presets)}")
    values: dict[str, Any] = yaml.safe_load(presets[name].read_text(encoding="utf-8"))
    bases = [_preset(base) for base in values.pop("defaults", []) if base != "_self_"]
    return {key: value for layer in [*bases, values] for key, value in layer.items()}
