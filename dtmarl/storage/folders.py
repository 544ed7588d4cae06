"""The kinds of folder that commands write. A record, which holds the settings, marks each."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import yaml

from dtmarl.errors import UserError
from dtmarl.storage.location import Location
from dtmarl.storage.paths import CONFIG_FILE, SWEEP_FILE

FORMAT_VERSION = 1

Parsed = TypeVar("Parsed")
Values = dict[str, Any]


class Kind(NamedTuple):
    name: str
    record: str  # a JSON or YAML file
    key: str  # which that file has in this kind of folder, and in no other
    clashes: tuple[str, ...] = ()  # patterns of the files that a new one would replace or mix with

    def marks(self, folder: Path | Location) -> bool:
        return Location.of(folder).has(self.record)

    def read(self, folder: Path | Location, parse: Callable[[Values], Parsed]) -> Parsed:
        file = Location.of(folder) / self.record
        if (content := file.read()) is None:
            raise UserError(f"{folder} is not the folder of a {self.name}: it has no {self.record}")
        try:
            values = json.loads(content) if self._is_json else yaml.safe_load(content)
            found = values.pop("format_version", None) if isinstance(values, dict) else None
            if found == FORMAT_VERSION and self.key in values:
                return parse(values)
        except (ValueError, KeyError, TypeError, UserError, yaml.YAMLError) as error:
            raise UserError(f"{file} is damaged: {error}") from None
        if found not in (None, FORMAT_VERSION):
            raise UserError(
                f"{file} has format {found}, but this dtmarl reads format {FORMAT_VERSION}"
            )
        raise UserError(f"{file} does not describe a {self.name}")

    def write(self, folder: Path | Location, values: Mapping[str, Any], flow: Any = False) -> None:
        """With `flow=None`, YAML's innermost lists and mappings take one line each."""
        values = {"format_version": FORMAT_VERSION, **values}
        if self._is_json:
            text = json.dumps(values, indent=2) + "\n"
        else:
            text = yaml.safe_dump(
                values, sort_keys=False, allow_unicode=True, default_flow_style=flow
            )
        Location.of(folder).write(self.record, text)

    def refuse_if_taken(self, folder: Path) -> None:
        """A folder of this kind may be used again. Other results must not be replaced."""
        file = folder / self.record
        if file.is_file() and f"\n{self.key}:".encode() in b"\n" + file.read_bytes():
            return
        for found in sorted(each for pattern in self.clashes for each in folder.glob(pattern))[:1]:
            raise UserError(
                f"{folder} already holds another command's {found.name}, but no {self.name}; "
                f"choose another out=, such as out={folder / self.name.split()[-1]}"
            )

    @property
    def _is_json(self) -> bool:
        return self.record.endswith(".json")


# training/leftovers.py says when the folder of a run or a sweep may be used again.
RUN = Kind("training run", CONFIG_FILE, "algo")
SWEEP = Kind("sweep", SWEEP_FILE, "trials")  # a search is one too
AOCI = Kind("sweep", "aoci.json", "settings", ("batches", "results.csv"))
REPRODUCTION = Kind(
    "reproduction",
    "reproduce.json",
    "settings",
    ("*.csv", "*.png", "*.pdf", "*.html", "training", "prices", "tradeoffs", "updates", "chunks"),
)
SIMULATION = Kind("simulation", "simulate.yaml", "policy", ("summary.csv",))
EVALUATION = Kind("evaluation", CONFIG_FILE, "policies", (CONFIG_FILE, SIMULATION.record))
