"""Coping with what a machine hands down: a notebook's backend, a read-only home, a long TMPDIR.

Importing dtmarl runs this, so it uses only the standard library, and little of that.
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

# Linux allows 107 bytes in a socket's path and macOS 103, and Ray adds up to 71 to its folder's.
_LONGEST_RAY_FOLDER = (103 if sys.platform == "darwin" else 107) - 71
_SHORT_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")


def prepare_matplotlib() -> None:
    """Change only the variables with which importing Matplotlib would fail or complain."""
    if "matplotlib" in sys.modules:
        return
    if (backend := os.environ.get("MPLBACKEND")) and not _has_backend(backend):
        del os.environ["MPLBACKEND"]  # our figures need none
    if sys.platform == "linux" and not os.environ.get("MPLCONFIGDIR"):
        defaults = {"XDG_CONFIG_HOME": "~/.config", "XDG_CACHE_HOME": "~/.cache"}
        folders = (f"{os.environ.get(name) or home}/matplotlib" for name, home in defaults.items())
        # Left alone, Matplotlib would list the fonts anew in every process.
        if not all(map(is_writable, folders)) and (spare := spare_folder()):
            os.environ["MPLCONFIGDIR"] = str(spare / "matplotlib")


def ray_variables(may_make_token: bool) -> dict[str, str]:
    """Other places for Ray's sockets and token, where the usual ones will not do."""
    variables = {} if (parent := ray_parent()) == _usual_parent() else {"RAY_TMPDIR": parent}
    is_settled = (
        os.environ.get("RAY_AUTH_MODE") == "disabled"
        or os.environ.get("RAY_AUTH_TOKEN")
        or os.environ.get("RAY_AUTH_TOKEN_PATH")
        or os.access(_expanded("~/.ray/auth_token"), os.R_OK)
        or is_writable("~/.ray")
    )
    if not is_settled and (spare := spare_folder()):
        if may_make_token:
            _make_token(spare / "auth_token")
        if (spare / "auth_token").exists():
            variables["RAY_AUTH_TOKEN_PATH"] = str(spare / "auth_token")
    return variables


def ray_parent(extra: int = 0) -> str:
    """Where Ray's folder may lie, if its name has `extra` bytes more than Ray's own choice."""
    usual = _usual_parent()
    will_do = len(os.fsencode(usual)) + extra <= _LONGEST_RAY_FOLDER and is_writable(usual)
    return usual if will_do else str(spare_folder(_SHORT_FOLDERS) or usual)


def _usual_parent() -> str:
    return os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or "/tmp"


def is_writable(folder: str) -> bool:
    """Whether files can be made in `folder`, once that is made itself."""
    if (text := _expanded(folder)).startswith("~"):  # this user has no home
        return False
    path = Path(text).absolute()
    nearest = next(each for each in (path, *path.parents) if os.path.lexists(each))
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()


def spare_folder(parents: tuple[str, ...] = ()) -> Path | None:
    """A lasting folder for temporary files that only this user can enter, if there can be one."""
    if sys.platform == "win32":
        return None
    for parent in filter(None, parents or (os.environ.get("TMPDIR"), *_SHORT_FOLDERS)):
        folder = Path(parent, f"dtmarl-{os.getuid()}").absolute()
        try:
            folder.mkdir(mode=0o700, exist_ok=True)
        except OSError:
            continue
        status = folder.lstat()  # anyone could have made it, or a link under its name
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return None


def _make_token(path: Path) -> None:
    """Of several commands that start at once, all end up with the first one's token."""
    draft = path.with_name(f"{path.name}.{os.urandom(8).hex()}")
    draft.write_text(os.urandom(32).hex())
    draft.chmod(0o600)
    try:
        path.hardlink_to(draft)
    except FileExistsError:
        pass
    finally:
        draft.unlink()


def _expanded(path: str) -> str:
    return os.path.expanduser(path)  # noqa: PTH111  (`Path` raises where there is no home)


def _has_backend(name: str) -> bool:
    if name.startswith("module://"):
        package = name.removeprefix("module://").partition(".")[0]
        return package.isidentifier() and (package in sys.modules or find_spec(package) is not None)
    name = name.lower()
    spec = find_spec("matplotlib")
    module = "backend_nbagg.py" if name == "notebook" else f"backend_{name}.py"
    if spec and spec.origin and (Path(spec.origin).parent / "backends" / module).is_file():
        return True
    from importlib.metadata import entry_points  # slow to import

    return name in map(str.lower, entry_points(group="matplotlib.backend").names)
