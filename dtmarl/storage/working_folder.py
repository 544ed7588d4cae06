"""Where a folder's writer works: in the folder, or in a local copy if it lies behind a URI."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from dtmarl.runtime.progress import note
from dtmarl.storage.lease import LEASE_FILE
from dtmarl.storage.location import Location
from dtmarl.storage.lock import exclusive


@dataclass(frozen=True)
class WorkingFolder:
    path: Path
    publish: Callable[[], None]  # uploads the changes so far; does nothing for a local folder


@contextmanager
def working_copy(held: Location) -> Iterator[WorkingFolder]:
    """Where to work on a locked folder: the folder itself, or for a URI a local copy."""
    if not held.is_uri:
        yield WorkingFolder(held.path, lambda: None)
        return
    with tempfile.TemporaryDirectory(prefix="dtmarl-") as scratch:
        yield WorkingFolder(Path(scratch), _Mirror(held, Path(scratch)).publish)


@contextmanager
def working_folder(
    location: Location, wait_s: float = 0, say: Callable[[str], None] = note
) -> Iterator[WorkingFolder]:
    with exclusive(location, wait_s, say) as held, working_copy(held) as folder:
        yield folder


class _Mirror:
    """A local copy of a remote folder."""

    def __init__(self, location: Location, copy: Path) -> None:
        self._location, self._copy = location, copy
        for name in location.files():
            if LEASE_FILE not in name and (content := location.read(name)) is not None:
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                (copy / name).write_bytes(content)
        self._published = self._stamps()

    def publish(self) -> None:
        """Upload what changed: top-level files, then subfolders, then deletions.

        In that order a crash leaves no checkpoint newer than the run's other files, and no old
        checkpoint is deleted before the new one has arrived.
        """
        stamps = self._stamps()
        for name in sorted(stamps, key=lambda name: (name.count("/"), stamps[name])):
            if stamps[name] != self._published.get(name):
                self._location.write(name, (self._copy / name).read_bytes())
        for name in self._published.keys() - stamps.keys():
            self._location.remove(name)
        self._published = stamps

    def _stamps(self) -> dict[str, tuple[int, int, int]]:
        files = {path: path.stat() for path in self._copy.rglob("*") if path.is_file()}
        return {
            path.relative_to(self._copy).as_posix(): (stat.st_mtime_ns, stat.st_size, stat.st_ino)
            for path, stat in files.items()
        }
