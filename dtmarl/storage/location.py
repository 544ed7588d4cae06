"""Folders and files that may lie on a file system or behind a URI, such as s3://bucket/sweep."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from dtmarl.storage.outputs import is_uri, write_atomically
from dtmarl.storage.paths import user_path
from dtmarl.storage.store import Answer, Kind, Store, store_at
from dtmarl.storage.uris import Uri, concealed, revealed


@dataclass(frozen=True)
class Location:
    """A folder or file. It means the same in every process, whatever the working directory."""

    root: str  # an absolute path, or a URI without its credentials
    store: Store = field(compare=False, repr=False)
    inside: str = ""
    is_patient: bool = field(default=True, compare=False)  # whether it waits out an outage
    # Raises if this process may no longer write here.
    guard: Callable[[], None] | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, place: "str | Path | Location") -> "Location":
        if isinstance(place, Location):
            return place
        if is_uri(root := concealed(str(place))):
            return cls(root, store_at(revealed(root)))
        return cls(root := str(user_path(place)), store_at(root))

    def __reduce__(self) -> tuple[Any, ...]:
        """The right to write stays with the process that holds it."""
        return Location, (self.root, self.store, self.inside)

    @property
    def is_uri(self) -> bool:
        return is_uri(self.root)

    @property
    def path(self) -> Path:
        """Where a location that is no URI lies."""
        return Path(self.root, self.inside)

    @property
    def name(self) -> str:
        return PurePosixPath(Uri.parse(str(self)).path if self.is_uri else self.path).name

    @property
    def parent(self) -> "Location":
        if self.inside:
            return replace(self, inside=self.inside.rpartition("/")[0])
        if not self.is_uri:
            return Location.of(self.path.parent)
        uri = Uri.parse(self.root)
        return Location.of(str(uri._replace(path=uri.path.rstrip("/").rpartition("/")[0] or "/")))

    @property
    def impatient(self) -> "Location":
        """The same place, for requests that should fail rather than wait."""
        return replace(self, is_patient=False)

    def __truediv__(self, name: str) -> "Location":
        return replace(self, inside=self._at(name))

    def __str__(self) -> str:
        if not self.is_uri:
            return str(self.path)
        base, mark, options = self.root.partition("?")
        return f"{base.rstrip('/')}/{self.inside}{mark}{options}" if self.inside else self.root

    def kind(self, name: str = "") -> Kind | None:
        return self._ask(lambda: self.store.kind(self._at(name)))

    def has(self, name: str = "") -> bool:
        return self.kind(name) is not None

    def files(self, recursive: bool = True) -> list[str]:
        """The names of the files, relative to this folder."""
        return self._ask(lambda: self.store.list(self.inside, "file", recursive))

    def folders(self) -> list[str]:
        return self._ask(lambda: self.store.list(self.inside, "folder", recursive=False))

    def read(self, name: str = "") -> bytes | None:
        return self._ask(lambda: self.store.get(self._at(name)))

    @contextmanager
    def fetched(self) -> Iterator[Path]:
        """This file on this machine, under its own name. It is missing there if it is here."""
        if not self.is_uri:
            yield self.path
            return
        with tempfile.TemporaryDirectory(prefix="dtmarl-") as scratch:
            copy = Path(scratch, self.name)
            if (content := self.read()) is not None:
                copy.write_bytes(content)
            yield copy

    def write(self, name: str, content: bytes | str) -> None:
        """Replace a file in one step."""
        data = content.encode() if isinstance(content, str) else content
        if self.is_uri:
            self._change(lambda: self.store.put(self._at(name), data))
        else:
            write_atomically(self.path / name, data)

    def remove(self, name: str) -> None:
        self._change(lambda: self.store.delete(self._at(name)))

    def _change(self, request: Callable[[], None]) -> None:
        def attempt() -> None:
            if self.guard:  # before every attempt: the folder may have changed hands since the last
                self.guard()
            request()

        self._ask(attempt)

    def _ask(self, request: Callable[[], Answer]) -> Answer:
        return self.store.ask(request, self.root, self.is_patient)

    def _at(self, name: str) -> str:
        return str(PurePosixPath(self.inside, name)) if name else self.inside
