"""Where the shipped settings are, the files that mark a folder, and how a typed path is read."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]

# A wheel carries conf/ inside the package; a checkout has it alongside.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

BEST_POLICY_FILE = "best_policy.safetensors"
CHECKPOINTS = "checkpoints"
CONFIG_FILE = "config.yaml"
POLICY_FILE = "policy.safetensors"
SWEEP_FILE = "sweep.yaml"


def user_path(text: str | Path) -> Path:
    """The absolute path meant by `text`. Shells leave the `~` in `key=~/x` unexpanded."""
    try:
        return Path(text).expanduser().absolute()
    except RuntimeError:  # "~name" where no such user exists is an ordinary file name
        return Path(text).absolute()
