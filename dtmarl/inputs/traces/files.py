"""The files of a trace, their size limits, and their text in chunks."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

from dtmarl.errors import UserError
from dtmarl.runtime.progress import note
from dtmarl.storage.paths import user_path
from dtmarl.storage.text import decode

MAX_ROWS = 20_000_000
MAX_BYTES = 4 * 2**30
CHUNK_BYTES = 4 * 2**20
MAX_LINE_BYTES = 8 * 2**20

Advance = Callable[[int], None]
"""Takes the number of bytes just read."""

READABLE = "a table (text or .xlsx), SUMO floating-car data or GPX"

_NOT_DATA = re.compile(
    r"(\.|~\$).*|(read_?me|licen[cs]e|copying)([-_. ].*)?|.*\.md"
    r"|_cabs\.txt(\.gz)?|__macosx|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)
_STRAY = re.compile("[\udc80-\udcff]+")
_OTHER_FORMATS = {
    rb"PAR1": "a Parquet file",
    rb"ARROW1": "an Arrow file",
    rb"SQLite format": "an SQLite or GeoPackage database",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "a NumPy file",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"%PDF": "a PDF document",
    rb"\x00\x00\x27\x0a": "a Shapefile",
    rb".{8}\.FIT": "a Garmin FIT file",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    rb"BZh\d1AY": "a bzip2 archive",
    rb"\xfd7zXZ": "an xz archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!": "a RAR archive",
    rb"\x1f\x8b": "a gzip archive inside another",
    rb".{257}ustar": "a tar archive",
}
_OTHER_TEXTS = {
    r'\[?\s*\{\s*"|\[\s*\[': "JSON or GeoJSON",
    r"\$G[A-Z]{4},": "an NMEA log",
    r"\$(node_|ns_)": "an ns-2 movement file",
    r"Geolife trajectory": "a GeoLife .plt file",
}


@dataclass(frozen=True)
class File:
    path: Path
    source: str  # as messages name it
    name: str  # the vehicle's id, if the rows have none
    kind: str  # "delimited", "markup" or "workbook"
    encoding: str
    size: int  # in bytes, after gzip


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
    files, rows, size = [], 0, 0
    for each in paths:
        relative = each.relative_to(root if folder else root.parent)
        source = str(Path(path, relative)) if folder else str(path)
        kind, encoding = _identify(each, source)
        if kind == "empty":
            skipped += 1
            continue
        own_rows, own_size = _measure(each, source, kind)
        name = re.sub(r"(?i)(\.[a-z]{3,4})?(\.gz)?$", "", relative.as_posix(), count=1)
        files.append(File(each, source, name, kind, encoding, own_size))
        rows, size = rows + own_rows, size + own_size
        _check_size(path, rows, size)
    if not files:
        raise UserError(f"{path} holds no trace files" if folder else f"{path} is empty")
    if skipped:
        note(f"{path}: skipped {skipped:,} hidden, empty or descriptive file{'s' * (skipped > 1)}")
    return files


def chunks(file: File, advance: Advance, end: bytes = b"\n") -> Iterator[bytes]:
    """The text in UTF-8 with `\\n` for every line end, cut only after an `end`."""
    rest = b""
    for data in _in_bytes(file, advance):
        data = rest + data
        # A carriage return at the very end may be half of a Windows line end.
        cut = max(data.rfind(end), data.rfind(b"\r", 0, -1)) + 1
        data, rest = data[:cut], data[cut:]
        if len(rest) > MAX_LINE_BYTES:
            raise UserError(f"{file.source} has a line above {MAX_LINE_BYTES >> 20} MiB")
        if data:
            yield _normal(data, file.source)
    if rest:
        yield _normal(rest, file.source)


@contextmanager
def opened(path: Path, source: str) -> Iterator[tuple[BufferedIOBase, Callable[[], int]]]:
    """The unpacked content, and a function for the position in the file itself."""
    try:
        with path.open("rb") as raw:
            packed = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            yield gzip.GzipFile(fileobj=raw) if packed else raw, raw.tell
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise UserError(f"{source} is a damaged or incomplete gzip file") from None
    except OSError as error:
        raise UserError(f"cannot read {source}: {error.strerror}") from None


def _walk(root: Path) -> tuple[list[Path], int]:
    def fail(error: OSError) -> None:
        raise error

    paths, skipped = [], 0
    for folder, folders, names in os.walk(root, onerror=fail, followlinks=True):
        skipped += sum(bool(_NOT_DATA.fullmatch(name)) for name in folders + names)
        folders[:] = [name for name in folders if not _NOT_DATA.fullmatch(name)]
        paths += [Path(folder, name) for name in names if not _NOT_DATA.fullmatch(name)]
    return sorted(paths), skipped


def _identify(path: Path, source: str) -> tuple[str, str]:
    """The kind of file and its encoding. The content decides, not the name."""
    if not path.is_file():
        raise UserError(f"{source} is a pipe or a device; save the trace to a file")
    with opened(path, source) as (stream, _):
        head = stream.read(4096)
    if head.startswith(b"PK\x03\x04"):
        return "workbook", ""
    encoding = _wide_encoding(head)
    text = head.decode(encoding or "utf-8", "ignore").lstrip("\ufeff\x1a \t\r\n")
    others = [name for start, name in _OTHER_FORMATS.items() if re.match(start, head, re.DOTALL)]
    others += [name for start, name in _OTHER_TEXTS.items() if re.match(start, text)]
    if others:
        way_out = "unpack it" if "archive" in others[0] else f"convert it to {READABLE}"
        raise UserError(f"{source} is {others[0]}, which is not read as a trace; {way_out}")
    if not text and len(head) < 4096:
        return "empty", ""
    decode(text.encode(), source)  # refuses other binary files
    # Some tables have titles such as <id>,<time>.
    is_markup = text.startswith("<") and not re.match(r"<\w+>[,;]", text)
    return "markup" if is_markup else "delimited", encoding


def _wide_encoding(head: bytes) -> str:
    """UTF-16 or UTF-32, by the byte-order mark or the zero bytes of digits. Else empty."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return ""


def _measure(path: Path, source: str, kind: str) -> tuple[int, int]:
    """The rows and the unpacked bytes."""
    rows = size = 0
    packed_size = path.stat().st_size
    with opened(path, source) as (stream, position):
        while data := stream.read(CHUNK_BYTES):
            size += len(data)
            if kind == "markup":
                rows += sum(map(data.count, (b"<vehicle ", b"<person ", b"<trkpt ")))
            elif kind == "delimited":
                rows += data.count(b"\n") or data.count(b"\r")
            _check_size(source, rows, size)
            # Unpacking gigabytes takes long. Stop if the start points far beyond the limit.
            if size >= 16 * CHUNK_BYTES:
                _check_size(source, 0, size * packed_size // position() // 2)
    return rows, size


def _check_size(source: str, rows: int, size: int) -> None:
    # The header and titles are lines too.
    if rows > MAX_ROWS * 1.001 or size > MAX_BYTES:
        limit = f"{MAX_BYTES / 2**30:g} GiB unpacked" if size > MAX_BYTES else f"{MAX_ROWS:,} rows"
        raise UserError(
            f"{source} is above a trace's limit of {limit}; keep fewer days or vehicles"
        )


def _in_bytes(file: File, advance: Advance) -> Iterator[bytes]:
    """The content, with UTF-16 and UTF-32 turned into UTF-8."""
    decoder = codecs.getincrementaldecoder(file.encoding)() if file.encoding else None
    try:
        with opened(file.path, file.source) as (stream, _):
            while data := stream.read(CHUNK_BYTES):
                advance(len(data))
                yield decoder.decode(data).encode() if decoder else data
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        raise UserError(f"{file.source} is cut short, or is not a text file") from None


def _normal(data: bytes, source: str) -> bytes:
    if not data.isascii() or b"\0" in data or b"\x1a" in data:
        # Bytes that are not UTF-8 are taken singly. If one stray byte changed how its whole chunk
        # is read, a vehicle would get two spellings and split in two.
        text = _STRAY.sub(_from_code_page, data.decode(errors="surrogateescape"))
        text = decode(text.encode(), source)[0]
        return text.replace("\u200b", "").replace("\u00a0", " ").encode()
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _from_code_page(stray: re.Match[str]) -> str:
    data = stray[0].encode(errors="surrogateescape")
    return data.decode("cp1252", "backslashreplace")
