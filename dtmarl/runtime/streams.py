"""Output whose reader may go away, as `head` or a closed terminal does, while the work goes on."""

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

_READER_IS_GONE = (errno.EPIPE, errno.EIO, errno.ECONNRESET)


class LossyStream:
    """A stream that drops what it cannot write."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with self._dropping():
            self._stream.write(text)
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def flush(self) -> None:
        with self._dropping():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _dropping(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in _READER_IS_GONE:
                # Python's last flush would fail too, and replace the exit code.
                with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                    os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def lossy_output() -> Iterator[None]:
    """No `print` fails inside this, whether it is ours, a library's or a user's plug-in's."""
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            # Python has no stream at all for a descriptor that was closed at its start.
            lossy: Any = LossyStream(stream or stack.enter_context(Path(os.devnull).open("w")))
            stack.enter_context(redirect(lossy))
            stack.callback(lossy.flush)
        yield
