"""Where the shipped settings are, and how a typed path is read."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent

# A wheel carries conf/ inside the package; a checkout has it alongside.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def user_path(text: str | Path) -> Path:
    """The absolute path meant by `text`. Shells leave the `~` in `key=~/x` unexpanded."""
    try:
        return Path(text).expanduser().absolute()
    except RuntimeError:  # "~name" where no such user exists is an ordinary file name
        return Path(text).absolute()
