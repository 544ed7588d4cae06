"""A file's content as a stream, out of any gzip, bzip2, xz or zip around it."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from dtmarl.errors import UserError
from dtmarl.inputs.formats import HEAD_BYTES, format_of
from dtmarl.storage.paths import user_path
from dtmarl.storage.text import MAX_FILE_BYTES, open_binary

MAX_UNPACKED_BYTES = 8 * 2**30

_OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_MAX_LAYERS = 3
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_NOT_DATA = re.compile(
    r"(\.|~\$|read_?me).*|(licen[cs]es?|copying)([-_. \d].*)?|.*\.(pdf|md|html?|docx?|png|jpe?g)"
    r"|_cabs\.txt(\.\w+)?|__macosx|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)
_ESTIMATE_AFTER_BYTES = 2**26
_PACKAGES = {
    r"xl/workbook[^/]*\.xml": "xlsx",
    r"xl/workbook\.bin": "a binary Excel workbook (.xlsb)",
    r"content\.xml": "an OpenDocument file",
    r"word/document\.xml": "a Word document",
    r"Index/Document\.iwa": "an Apple Numbers file",
    r".*\.gdbtable": "an Esri file geodatabase",
}


@dataclass(frozen=True)
class Unpacked:
    name: str  # for messages
    format: str  # as `format_of` gives it, or "xlsx"
    stream: IO[bytes]
    sibling: Callable[[str], IO[bytes] | None]  # opens the file beside it that has this suffix

    def read_whole(self) -> bytes:
        """For the formats that cannot be read piece by piece."""
        pieces, size = [], 0
        while piece := self.stream.read(2**22):
            pieces.append(piece)
            if (size := size + len(piece)) > MAX_FILE_BYTES:
                raise UserError(
                    f"{self.name} is above the limit of {MAX_FILE_BYTES >> 30} GiB for "
                    f"{self.format}; save it as CSV"
                )
        return b"".join(pieces)


def is_data(name: str) -> bool:
    """Whether a file or folder of this name may hold data, unlike a README or a hidden file."""
    return not _NOT_DATA.fullmatch(name)


@contextmanager
def open_unpacked(path: str | Path, name: str | None = None) -> Iterator[Unpacked]:
    """Open a file. Messages call it `name`, by default its path."""
    with ExitStack() as stack:
        name, file = name or str(path), user_path(path)
        stream = on_disk = stack.enter_context(open_binary(path))
        sibling, kind = _on_disk(file), ""
        size = file.stat().st_size if file.is_file() else 0  # a pipe has none

        def share_read() -> float:
            return on_disk.tell() / size if size else 1

        for layer in range(_MAX_LAYERS + 1):
            stream = io.BufferedReader(_CheckedStream(stream, name, kind, share_read), HEAD_BYTES)
            kind = format_of(stream.peek(HEAD_BYTES)[:HEAD_BYTES])
            if kind in _OPENERS:
                stream = stack.enter_context(_OPENERS[kind](stream))
                continue
            if kind == "zip":
                # A zip's index is at its end, so one inside another file has to be held whole.
                if size and not layer:
                    source = stack.enter_context(open_binary(path))
                else:
                    source = io.BytesIO(Unpacked(name, kind, stream, sibling).read_whole())
                with refusing(f"{name} is not a readable .xlsx workbook or zip"):
                    archive = stack.enter_context(zipfile.ZipFile(source))
                size = 0  # from here on, the place in the file says nothing of what is left
                if not (package := _package(archive)):
                    member = _data_member(archive, name)
                    stream = stack.enter_context(_open_member(archive, member, name))
                    name, sibling = f"{name}, {member}", _in_archive(archive, member, name)
                    continue
                kind, stream = package, source
                stream.seek(0)
            yield Unpacked(name, kind, stream, sibling)
            return
        raise UserError(f"{path} is packed more than {_MAX_LAYERS} times over; unpack it first")


@contextmanager
def refusing(problem: str, advice: str = "") -> Iterator[None]:
    """Report a library's failure on a damaged file, for which it may raise anything."""
    try:
        yield
    except (UserError, MemoryError):
        raise
    except Exception as error:
        raise UserError(f"{problem} ({error}){advice}") from None


def check_unpacked_size(size: float, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise UserError(
            f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB; "
            "unpack it first, if it is a table"
        )


class _CheckedStream(io.RawIOBase):
    """Turns damage into a message, and stops a small file that unpacks without end."""

    def __init__(
        self, stream: IO[bytes], name: str, packing: str, share_read: Callable[[], float]
    ) -> None:
        self._stream, self._name, self._packing = stream, name, packing
        self._share_read, self._size = share_read, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read(len(buffer))
        except _DAMAGE as error:
            what = f"an invalid or incomplete {self._packing} file: " * bool(self._packing)
            raise UserError(f"{self._name} is damaged or cut short ({what}{error})") from None
        self._size += len(data)
        if self._packing:
            check_unpacked_size(self._size, self._name)
            # Reading gigabytes takes long. Stop if the start points well beyond the limit.
            if self._size > _ESTIMATE_AFTER_BYTES:
                check_unpacked_size(0.8 * self._size / self._share_read(), self._name)
        buffer[: len(data)] = data
        return len(data)


def _package(archive: zipfile.ZipFile) -> str:
    """The format, if the archive is itself a document."""
    for pattern, kind in _PACKAGES.items():
        if any(re.fullmatch(pattern, member) for member in archive.namelist()):
            return kind
    return ""


def _data_member(archive: zipfile.ZipFile, name: str) -> str:
    members = [
        each
        for each in archive.namelist()
        if not each.endswith("/") and "__MACOSX/" not in each and is_data(PurePosixPath(each).name)
    ]
    # These two formats come with further files, which are no tables.
    members = [each for each in members if each.lower().endswith((".shp", ".kml"))] or members
    if len(members) != 1:
        listed = f" ({', '.join(members):.200}); unpack it first" if members else ""
        raise UserError(f"{name} is a zip archive of {len(members)} data files{listed}")
    return members[0]


def _open_member(archive: zipfile.ZipFile, member: str, name: str) -> IO[bytes]:
    check_unpacked_size(archive.getinfo(member).file_size, name)
    # It may have a password, or an unknown compression.
    with refusing(f"cannot unpack {name}", "; unpack it first"):
        return archive.open(member)


def _in_archive(
    archive: zipfile.ZipFile, member: str, name: str
) -> Callable[[str], IO[bytes] | None]:
    def sibling(suffix: str) -> IO[bytes] | None:
        wanted = str(PurePosixPath(member).with_suffix(suffix)).lower()
        found = [each for each in archive.namelist() if each.lower() == wanted]
        if not found:
            return None
        stream = _open_member(archive, found[0], name)
        return io.BufferedReader(_CheckedStream(stream, name, "zip", lambda: 1))

    return sibling


def _on_disk(file: Path) -> Callable[[str], IO[bytes] | None]:
    def sibling(suffix: str) -> IO[bytes] | None:
        found = [
            each for case in (suffix, suffix.upper()) if (each := file.with_suffix(case)).is_file()
        ]
        return open_binary(found[0]) if found else None

    return sibling
