"""The file system behind a path or URI: its single requests, and waiting out its outages."""

import math
import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import PurePosixPath
from typing import Any, Literal, TypeVar

from dtmarl.errors import UserError
from dtmarl.redaction import MASK, redacted
from dtmarl.runtime.progress import note, warn
from dtmarl.storage.outputs import is_uri

Answer = TypeVar("Answer")
Kind = Literal["file", "folder"]

LONGEST_OUTAGE_S = 600.0
_RETRY_EVERY_S = 1.0
_SAME_OUTAGE_S = 120.0  # failures further apart than this belong to different outages
_ATOMIC_PUTS = ("s3", "gcs")
# pyarrow raises a plain OSError for all of these, so only the text tells them from a refusal.
_UNREACHABLE = re.compile("NETWORK_CONNECTION|curlCode")
_OVERLOADED = re.compile(
    r"UNAVAILABLE|SLOW_DOWN|THROTTLING|INTERNAL_FAILURE|REQUEST_TIMEOUT|DEADLINE_EXCEEDED"
    r"|RESOURCE_EXHAUSTED|(?:HTTP status|Azure Error: \[\w*\]) (?:5\d\d|408|429)"
)


class Store:
    """Names are relative to its root. It takes its credentials along to a Ray worker."""

    def __init__(self, root: str) -> None:
        self._root = root
        self._has_answered = False
        self._down_since_s: float | None = None
        self._failed_s = -math.inf

    def __getstate__(self) -> dict[str, Any]:
        """Another machine has another clock."""
        return vars(Store(self._root)) | {"_has_answered": self._has_answered}

    def ask(self, request: Callable[[], Answer], shown: str, is_patient: bool) -> Answer:
        """Make a request, again and again while the store is out of service."""
        while True:
            try:
                answer = request()
            except OSError as error:
                if not is_uri(self._root):
                    raise
                reason = redacted(str(error))
            else:
                if self._down_since_s is not None:
                    note(f"{shown} answers again")
                self._has_answered, self._down_since_s = True, None
                return answer
            # An address that has never answered is more likely mistyped than down.
            if not (
                _OVERLOADED.search(reason) or (self._has_answered and _UNREACHABLE.search(reason))
            ):
                hint = f"; check the credentials that {MASK} stands for" * (MASK in shown)
                raise OSError(f"cannot use {shown} ({reason}){hint}")
            if (down_s := self._down_for_s(shown, reason)) >= LONGEST_OUTAGE_S or not is_patient:
                raise OSError(f"{shown} has been out of service for {down_s:.0f} s ({reason})")
            time.sleep(_RETRY_EVERY_S)

    def kind(self, name: str) -> Kind | None:
        system, path = self._locate(name)
        info = system.get_file_info(path)
        return None if info.type.name == "NotFound" else "file" if info.is_file else "folder"

    def list(self, name: str, kind: Kind, recursive: bool) -> list[str]:
        from pyarrow.fs import FileSelector

        system, path = self._locate(name)
        with suppress(NotADirectoryError):
            found = system.get_file_info(FileSelector(path, True, recursive))
            wanted = (each for each in found if each.is_file == (kind == "file"))
            return sorted(each.path[len(path) :].lstrip("/") for each in wanted)
        return []

    def get(self, name: str) -> bytes | None:
        """The whole file, from one request. A stream would fetch it in many small ones.

        That request asks for the size that the file had when it was opened. If the file has been
        replaced since, the answer is cut short or is an error, and so it is read again.
        """
        system, path = self._locate(name)

        def is_replaced(file: Any) -> bool:
            if system.type_name == "local":  # an open file keeps its content
                return False
            with system.open_input_file(path) as now:
                return (now.size(), now.metadata()) != (file.size(), file.metadata())

        with suppress(FileNotFoundError, NotADirectoryError):
            while True:
                with system.open_input_file(path) as file:
                    try:
                        content = bytes(file.read(file.size()))
                    except OSError:
                        if not is_replaced(file):
                            raise
                    else:
                        if not is_replaced(file):
                            return content
        return None

    def put(self, name: str, content: bytes) -> None:
        """Replace a file in one step."""
        system, path = self._locate(name)

        def upload(to: str) -> None:
            with system.open_output_stream(to, compression=None) as file:
                file.write(content)

        if system.type_name in _ATOMIC_PUTS:
            # Ctrl-C between opening and writing would commit an empty object; threads get none.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(upload, path).result()
            return
        parent, _, base = path.rpartition("/")
        system.create_dir(parent)
        partial = f"{parent}/.{base}.{time.monotonic_ns()}.partial"  # a lease has several writers
        upload(partial)
        system.move(partial, path)

    def delete(self, name: str) -> None:
        system, path = self._locate(name)
        with suppress(FileNotFoundError):
            system.delete_file(path)

    def _down_for_s(self, shown: str, reason: str) -> float:
        """One clock for all requests, so that those that clean up do not wait all over again."""
        now, since = time.monotonic(), self._down_since_s
        if since is None or now - self._failed_s > _SAME_OUTAGE_S:
            since = now
            warn(f"{shown} is out of service; trying for {LONGEST_OUTAGE_S:g} s ({reason})")
        self._down_since_s, self._failed_s = since, now
        return now - since

    def _locate(self, name: str) -> tuple[Any, str]:
        system, root = _file_system(self._root)
        return system, str(PurePosixPath(root, name))


@cache
def store_at(root: str) -> Store:
    return Store(root)


@cache
def _file_system(root: str) -> tuple[Any, str]:
    from pyarrow import ArrowException, fs  # only here, so that commands start without it

    if not is_uri(root):
        return fs.LocalFileSystem(), root
    if "://" not in root:
        raise UserError(f"{root} is neither a path nor a URI of the form scheme://...")
    try:
        system, path = fs.FileSystem.from_uri(root)
    except (ArrowException, OSError, ValueError, ImportError) as error:
        reason = str(error)  # raised below, so that no exception with the whole URI is chained
    else:
        return system, path
    if _OVERLOADED.search(reason):  # S3 is asked for the bucket's region
        raise OSError(reason)
    raise UserError(f"cannot open {root} ({reason})")
