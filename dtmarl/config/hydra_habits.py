"""Hydra's own flags and `hydra.*` keys. Two keys mean `out`; the others get advice."""

from collections.abc import Sequence

from dtmarl.config.entries import OUT_ALIASES, Entry

_FILE = "name the file itself with --config DIR/NAME.yaml, and its groups with --config-dir DIR"
_PRINT = "prints the settings only on the command line, as in `dtmarl train --cfg job --resolve`"
_FLAGS = {
    ("--config-name", "-cn", "--config-path", "-cp"): _FILE,
    ("--cfg", "-c", "--resolve", "--package", "-p"): f"it {_PRINT}",
    ("--info", "-i"): "--cfg job prints the settings, and --help lists the groups' options",
    ("--hydra-help",): "--help lists the keys, and docs/hydra.md what works as in Hydra",
    ("--run", "-r"): "a single run is the default, so leave it out",
    ("--experimental-rerun",): "repeat a run with --config RUN/config.yaml, or use `dtmarl resume`",
    ("--shell-completion", "-sc"): "there is no shell completion; --help lists the keys",
}
_SWEEP = (
    "`dtmarl train -m 'seed=range(3)' algo=maddpg,mappo` runs a grid, and search=optuna with "
    "search.trials=N searches ranges"
)
_KEYS = {
    ("launcher",): (
        "Ray runs the trials of `dtmarl train -m` side by side. ray.cpus=N limits it on this "
        "machine, ray.address=HOST:PORT joins a cluster, and cluster/slurm.sh starts one on Slurm"
    ),
    ("sweeper",): _SWEEP,
    ("mode",): "-m makes `dtmarl train` a sweep",
    ("sweep",): "out= names a sweep's folder, and the trials in it are named like 000_mappo_seed0",
    ("searchpath",): "--config-dir DIR adds a folder of experiments and options",
    ("job.chdir",): "the working directory never changes, and results go to out=",
    ("job.env_set", "job.env_copy"): "set environment variables in the shell",
    ("job", "run", "output"): "out= names the output folder",
    ("output_subdir",): "the settings are always saved in out=, and there is no .hydra folder",
    ("verbose", "job_logging", "hydra_logging"): "progress and notes go to standard error",
}


def flag_advice(flag: str) -> str:
    """What to do instead of an option that we do not have."""
    usual = "write settings as key=value, or use --config FILE"
    return next((advice for flags, advice in _FLAGS.items() if flag in flags), usual)


def key_advice(key: str) -> str | None:
    """The refusal of a key or group of Hydra's own; `None` for any other, and for `out`'s names."""
    root, _, rest = key.strip("/").replace("/", ".").partition(".")
    if root != "hydra" or key in OUT_ALIASES:
        return None
    for names, advice in _KEYS.items():
        if any(f"{rest}.".startswith(f"{name}.") for name in names):
            return f"{key} does not apply here: {advice}"
    return f"{key} does not apply here: of Hydra's own keys, only {' and '.join(OUT_ALIASES)} do"


def without_hydra_keys(layer: Sequence[Entry], is_sweep: bool, has_out: bool) -> list[Entry]:
    """`layer` with `out` for its aliases. If it has both, the one for this kind of job counts."""
    kept, folders = [], {}
    for entry in layer:
        if advice := key_advice(entry.key):
            raise entry.error(advice)
        if entry.key not in OUT_ALIASES:
            kept.append(entry)
        elif not has_out:
            raise entry.error(f"{entry.key} stands for out=, but this command makes no new folder")
        else:
            folders[entry.key] = entry
    if not folders:
        return kept
    folder = folders.get(OUT_ALIASES[is_sweep]) or next(iter(folders.values()))
    if any(entry.key == "out" and entry.value is not None for entry in kept):
        raise folder.error(f"{folder.key} and out are the same setting; give only one")
    return [*kept, folder._replace(key="out")]
