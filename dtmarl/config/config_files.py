"""A user's config files: `--config`, experiments, and the options in a `--config-dir`."""

from collections.abc import Collection, Iterator
from pathlib import Path

from dtmarl.config.entries import Entry, anchored
from dtmarl.config.groups import EXPERIMENT, NO_OPTION, built_in_options, option_files
from dtmarl.config.hydra_habits import key_advice
from dtmarl.config.interpolation import resolved_early
from dtmarl.config.plugins import absolute
from dtmarl.config.scenario_layers import scenario_source
from dtmarl.config.settings import unknown_option
from dtmarl.config.yaml_files import package_of, read_entries
from dtmarl.errors import UserError
from dtmarl.storage.paths import CONFIG_FILE, user_path

Layer = list[Entry]


class ConfigFiles:
    """Reads the files for a command that has these `groups`, each with its default option."""

    def __init__(self, groups: dict[str, str], config_dir: str | None) -> None:
        self._groups = dict(groups)
        self._config_dir = config_dir

    def config(self, path: str, with_experiments: bool) -> tuple[list[Layer], bool]:
        """The layers of a `--config` file, and whether a run saved it."""
        found = read_entries(path)
        if not any(entry.key == "format_version" for entry in found):
            if not with_experiments:
                found = [entry for entry in found if entry.key != EXPERIMENT]
            return self._layers(found, (), with_experiments), False
        if "algo" not in self._groups and any(entry.key.startswith("algo.") for entry in found):
            # Of a training run's settings, other commands share only the network.
            return [[entry for entry in found if entry.key.startswith("scenario.")]], True
        kept = [e for e in found if e.key != "format_version" and not _is_own_folder(e, path)]
        return self._layers(kept, (), with_experiments), True

    def experiments(self, choice: Entry, within: tuple[Path, ...] = ()) -> list[Layer]:
        """The layers of `experiment=NAME`, or of a list of names."""
        files = option_files(EXPERIMENT, self._config_dir)
        names = resolved_early(choice).value
        layers: list[Layer] = []
        for name in names if isinstance(names, list) else [names] * (names is not None):
            if (path := files.get(str(name).removesuffix(".yaml"))) is None:
                raise choice.error(
                    f"{unknown_option(EXPERIMENT, name, list(files))}. Yours are read from "
                    "DIR/experiment/NAME.yaml, with --config-dir DIR"
                )
            if path in within:
                raise choice.error(f"the experiment {name} includes itself")
            found = read_entries(path, package_of(path), is_anchored=False)
            layers += self._layers(found, (*within, path), True)
        return layers

    def option(self, group: str, choice: Entry) -> tuple[str, Layer]:
        """The shipped option that `group=NAME` starts from, and what a user's file changes."""
        name = NO_OPTION if choice.value is None else str(choice.value)
        if name == NO_OPTION == self._groups[group]:
            return name, []
        shipped, files = option_files(group), option_files(group, self._config_dir)
        if name in shipped:
            if files[name].read_bytes() != shipped[name].read_bytes():
                raise choice.error(f"{files[name]} has the name of a built-in {group}; rename it")
            return name, []
        if group == "scenario":
            try:
                return scenario_source(str(files.get(name, name)))
            except UserError as error:
                raise choice.error(str(error)) from None
        if group == "algo" and isinstance(choice.value, str) and ":" in name:
            return absolute(name), []
        if name not in files:
            if name in built_in_options(group):
                return name, []
            known = [*{**dict.fromkeys(built_in_options(group)), **files}]
            own = ["file.py:Class"] * (group == "algo")
            raise choice.error(unknown_option(group, choice.value, known + own))
        base, entries = self._groups[group], []
        for entry in read_entries(files[name], section=group):
            if entry.key not in (f"{group}.defaults", f"{group}.name"):
                entries.append(entry)
                continue
            for base in (each for each in _items(entry) if each != "_self_"):
                if group == "algo" and ":" in str(base):
                    base = anchored(group, base, files[name].parent)
                elif base not in built_in_options(group):
                    raise entry.error(unknown_option(group, base, built_in_options(group)))
        return base, entries

    def _layers(self, found: Layer, within: tuple[Path, ...], includes: bool) -> list[Layer]:
        """A file's own keys, and around them the experiments that it includes."""
        own: Layer = []
        before: list[Layer] = []
        after: list[Layer] = []
        for entry in found:
            if entry.key == EXPERIMENT:
                before += self.experiments(entry, within)
            elif entry.key != "defaults":
                own.append(entry)
            else:
                side = before
                for choice in _choices(entry, self._groups, is_experiment=bool(within)):
                    if choice.key == "_self_":
                        side = after
                    elif choice.key != EXPERIMENT:
                        own.append(choice)
                    elif includes:
                        side += self.experiments(choice, within)
        return [*before, own, *after]


def _choices(defaults: Entry, groups: Collection[str], is_experiment: bool) -> Iterator[Entry]:
    """A Hydra `defaults` list, as `group: option` entries and `_self_`."""
    for item in _items(defaults):
        if isinstance(item, str) and item != "_self_":
            name = item.lstrip("/").removeprefix(f"{EXPERIMENT}/")
            if name != item.lstrip("/") or (is_experiment and "/" not in item):
                item = {EXPERIMENT: name}
        for name, option in item.items() if isinstance(item, dict) else [(str(item), None)]:
            group = name.removeprefix("override ").strip(" /")
            if advice := key_advice(group):
                raise defaults.error(advice)
            if group not in ("_self_", EXPERIMENT) and not (
                group in groups and isinstance(option, str)
            ):
                raise defaults.error(
                    f"defaults has {name}, but takes only `- group: option` for "
                    f"{', '.join([*groups, EXPERIMENT])}"
                )
            yield defaults._replace(key=group, value=option)


def _items(entry: Entry) -> list:
    items = entry.value if isinstance(entry.value, list) else [entry.value]
    return [item for item in items if item is not None]


def _is_own_folder(entry: Entry, path: str) -> bool:
    """A repeat must not write over the run that it repeats, even if that was moved or copied."""
    if entry.key != "out" or not isinstance(entry.value, str):
        return False
    out = user_path(entry.value)
    return out.name == user_path(path).parent.name or (out / CONFIG_FILE).exists()
