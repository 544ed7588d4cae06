"""The files of a trace, and their size limits."""

import io
import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from dtmarl.errors import UserError
from dtmarl.inputs.formats import not_read
from dtmarl.inputs.packed import Unpacked, is_data, open_unpacked
from dtmarl.inputs.tables.workbook import reading_workbook
from dtmarl.runtime.progress import note
from dtmarl.storage.paths import user_path
from dtmarl.storage.text import check_line_length

MAX_ROWS = 20_000_000
MAX_BYTES = 4 * 2**30
MAX_WORKBOOK_BYTES = 2**29

READABLE = "a table (text or .xlsx) of id, time and position, SUMO floating-car data or GPX"

# The root element of "an XML file" lies beyond its first bytes, and may yet be SUMO's or GPX's.
_XML = ("a SUMO trace", "a GPX track", "an XML file")
_ROW_STARTS = {"xlsx": (b"<row ",), **dict.fromkeys(_XML, (b"<vehicle ", b"<person ", b"<trkpt "))}
_CHUNK_BYTES = 2**20


class File(NamedTuple):
    path: Path
    source: str  # as messages name it
    name: str  # within the trace, and without a suffix
    is_xml: bool
    rows: int  # about
    size: int  # in bytes, unpacked

    @property
    def vehicle(self) -> str:
        """The id, if the rows have none. GeoLife has a folder for each user."""
        if self.path.parent.name == "Trajectory" and ".plt" in self.path.suffixes:
            return self.path.parent.parent.name
        return re.sub(r"(^|/)new_", r"\1", self.name)  # Cabspotting's prefix


def trace_files(path: str) -> list[File]:
    """The files that hold data. Their rows are counted first, to refuse too many at once."""
    root = user_path(path)
    try:
        folder = root.is_dir()
        paths, skipped = _walk(root) if folder else ([root], 0)
        _check_size(path, 0, sum(each.stat().st_size for each in paths))
    except FileNotFoundError as error:
        raise UserError(f"no such file or folder: {error.filename}") from None
    except OSError as error:
        raise UserError(f"cannot read {error.filename}: {error.strerror}") from None
    files, all_rows, all_bytes = [], 0, 0
    for each in paths:
        relative = each.relative_to(root if folder else root.parent)
        source = str(Path(path, relative)) if folder else str(path)
        if not each.is_file():
            raise UserError(f"{source} is a pipe or a device; save the trace to a file")
        with open_unpacked(each, source) as content:
            if content.format == "empty":
                skipped += 1
                continue
            rows, size = _measure(content)
        name = re.sub(r"(?i)(\.[a-z]{3,4})?(\.(gz|bz2|xz|zip))?$", "", relative.as_posix(), count=1)
        files.append(File(each, source, name, content.format in _XML, rows, size))
        all_rows, all_bytes = all_rows + rows, all_bytes + size
        _check_size(path, all_rows, all_bytes)
    if not files:
        raise UserError(f"{path} holds no trace files" if folder else f"{path} is empty")
    if skipped:
        note(f"{path}: skipped {skipped:,} hidden, empty or descriptive file{'s' * (skipped > 1)}")
    return files


def _walk(root: Path) -> tuple[list[Path], int]:
    def fail(error: OSError) -> None:
        raise error

    paths, skipped = [], 0
    for folder, folders, names in os.walk(root, onerror=fail, followlinks=True):
        # Beside its trajectories, GeoLife lists a user's modes of transport.
        labels = "labels.txt" if "Trajectory" in folders else None
        kept = [name for name in names if is_data(name) and name != labels]
        skipped += len(names) - len(kept) + sum(not is_data(name) for name in folders)
        folders[:] = filter(is_data, folders)
        paths += [Path(folder, name) for name in kept]
    return sorted(paths), skipped


def _measure(file: Unpacked) -> tuple[int, int]:
    """The rows and the unpacked bytes."""
    if file.format not in ("text", *_ROW_STARTS):
        raise not_read(file.name, file.format, READABLE)
    rows = size = line_bytes = 0
    for data in _workbook_chunks(file) if file.format == "xlsx" else _chunks(file.stream):
        size += len(data)
        if file.format == "text":
            ends = data.count(b"\n") or data.count(b"\r")
            rows, line_bytes = rows + ends, 0 if ends else line_bytes + len(data)
            check_line_length(line_bytes, file.name)
        else:
            rows += sum(map(data.count, _ROW_STARTS[file.format]))
        _check_size(file.name, rows, size)
    return rows, size


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: stream.read(_CHUNK_BYTES), b"")


def _workbook_chunks(file: Unpacked) -> Iterator[bytes]:
    with reading_workbook(file.name), zipfile.ZipFile(io.BytesIO(file.read_whole())) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise UserError(
                f"{file.name} is above the limit of {MAX_WORKBOOK_BYTES >> 20} MiB for an unpacked "
                "workbook; give the trace as CSV"
            )
        for part in archive.infolist():
            with archive.open(part) as stream:
                yield from _chunks(stream)


def _check_size(source: str, rows: int, size: int) -> None:
    # The header and titles are lines too.
    if rows > MAX_ROWS * 1.001 or size > MAX_BYTES:
        limit = f"{MAX_BYTES / 2**30:g} GiB unpacked" if size > MAX_BYTES else f"{MAX_ROWS:,} rows"
        raise UserError(
            f"{source} is above a trace's limit of {limit}; keep fewer days or vehicles"
        )
