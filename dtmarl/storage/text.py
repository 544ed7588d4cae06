"""Text files, in whatever encoding an editor or spreadsheet saved them."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from dtmarl.errors import UserError
from dtmarl.storage.location import Location
from dtmarl.storage.outputs import is_uri
from dtmarl.storage.paths import user_path

MAX_FILE_BYTES = 2**30
MAX_LINE_BYTES = 2**23
_BLOCK_BYTES = 2**21

# Byte-order marks. UTF-32 comes first, as its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = "".join(map(chr, [*range(0x09), *range(0x0E, 0x20)]))
_CONTROL = re.compile(f"[{_CONTROLS}]")
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def read_text(path: str | Path) -> str:
    """The file's text, with `\\n` for every line end and no byte-order mark."""
    return decode(read_bytes(path), path)[0]


def read_bytes(path: str | Path) -> bytes:
    if is_uri(str(path)):
        return _download(Location.of(path))
    with open_binary(path) as stream:
        if user_path(path).stat().st_size > MAX_FILE_BYTES:
            raise UserError(f"{path} is above the limit of {MAX_FILE_BYTES >> 30} GiB")
        try:
            return stream.read()
        except OSError as error:
            raise UserError(f"cannot read {path}: {error.strerror}") from None


def _download(file: Location) -> bytes:
    if (kind := file.kind()) != "file":
        raise UserError(f"{file} is a folder, not a file" if kind else f"no such file: {file}")
    return file.read() or b""


def open_binary(path: str | Path) -> IO[bytes]:
    file = user_path(path)
    try:
        if file.is_dir():
            raise UserError(f"{path} is a folder, not a file")
        return file.open("rb")
    except FileNotFoundError:
        raise UserError(f"no such file: {path}") from None
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None


def decode(data: bytes, path: str | Path) -> tuple[str, bool]:
    """The text, and whether its accented letters are only a guess.

    Nothing in a file tells one legacy code page from another. They agree on digits, delimiters
    and English letters, so any is read as Windows-1252.
    """
    encoding, guessed = _unicode_encoding(data), False
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise UserError(f"{path} is cut short, or is not a text file") from None
        text, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    # Concatenated files have byte-order marks inside, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        _refuse_binary(text, path)
        line = text.count("\n", 0, control.start()) + 1
        raise UserError(f"{path}, line {line}: remove the control character {control[0]!r}")
    return text, guessed


def text_blocks(stream: IO[bytes], path: str | Path) -> Iterator[str]:
    """The text of a file of any size, in pieces that end with a line."""
    rest = ""
    for piece in text_pieces(stream, path):
        end = piece.rfind("\n") + 1
        if end:
            yield rest + piece[:end]
        rest = piece[end:] if end else rest + piece
        check_line_length(len(rest), path)
    yield rest


def check_line_length(length: int, path: str | Path) -> None:
    if length > MAX_LINE_BYTES:
        raise UserError(f"{path} is not a table: it has a line above {MAX_LINE_BYTES >> 20} MiB")


def text_pieces(stream: IO[bytes], path: str | Path) -> Iterator[str]:
    """The text of a file of any size, with `\\n` for every line end, cut anywhere.

    A stray control character becomes U+FFFD, so it spoils only the value that holds it.
    """
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    for index, (piece, is_last) in enumerate(_decoded(stream, path)):
        piece = line_ends.decode(piece.replace("\ufeff", ""), is_last)
        piece = piece.rstrip("\x1a") if is_last else piece
        # Looking for each character in turn is far quicker than the regular expression.
        if any(each in piece for each in _CONTROLS):
            if index == 0:
                _refuse_binary(piece, path)
            piece = _CONTROL.sub("\ufffd", piece)
        yield piece


def first_characters(head: bytes) -> str:
    """Enough of the text in a file's first bytes to tell its format."""
    return head.decode(_unicode_encoding(head), "ignore").replace("\ufeff", "").lstrip()


def _decoded(stream: IO[bytes], path: str | Path) -> Iterator[tuple[str, bool]]:
    """Each piece of text, and whether it is the last.

    Bytes that are not UTF-8 are read singly as Windows-1252. If one stray byte changed how the
    rest is read, a name in the file would get two spellings.
    """
    data = stream.read(_BLOCK_BYTES)
    encoding = _unicode_encoding(data)
    decoder = codecs.getincrementaldecoder(encoding)()
    while data:
        following = stream.read(_BLOCK_BYTES)
        try:
            text = decoder.decode(data, final=not following)
        except UnicodeDecodeError:
            if encoding != "utf-8":
                raise UserError(f"{path} is cut short, or is not a text file") from None
            decoder.errors = "surrogateescape"
            text = _STRAY_BYTES.sub(_from_code_page, decoder.decode(data, final=not following))
            decoder.errors = "strict"
        yield text, not following
        data = following


def _from_code_page(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


def _refuse_binary(text: str, path: str | Path) -> None:
    """A tenth of random bytes are control characters. Text has a stray one at most."""
    head = text[:8192]
    if len(_CONTROL.findall(head)) > max(3, len(head) / 16):
        raise UserError(f"{path} is not a text file")


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each digit and Latin letter.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
