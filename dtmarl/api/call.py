"""What all public calls share: their result, and leaving the caller's process as it was."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from dtmarl.config.plugin_files import forget_plugin_files
from dtmarl.errors import UserError
from dtmarl.runtime.process_state import environment, generators_restored, initial_plot_settings
from dtmarl.runtime.streams import lossy_output
from dtmarl.storage.outputs import is_uri

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """What a call produced. `print(result)` shows what the command prints.

    Attributes:
        location: The output folder as text: an absolute path, or the URI given as `out`,
            with `***` for its credentials.
    """

    def __init__(self, location: str, table_csv: bytes, text: str) -> None:
        self.location = location
        self._table_csv = table_csv
        self._text = text

    @classmethod
    def of(cls, folder: Path, table: str, text: str) -> "Result":
        return cls(str(folder), (folder / table).read_bytes(), text)

    @property
    def folder(self) -> Path:
        """The folder that holds every table and figure."""
        if is_uri(self.location):
            raise UserError(f"{self.location} is no folder on this machine; use result.location")
        return Path(self.location)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """The command's main table, as it was when the call ended."""
        import pandas as pd  # only here, so that commands start without it

        names = {"policy": str, "baseline": str}  # a run may be called 007, or NA
        return pd.read_csv(io.BytesIO(self._table_csv), converters=names)

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"<dtmarl.Result in {self.location}>\n{self._text}"


@contextmanager
def library_call() -> Iterator[None]:
    """Run as a command would, and report a failing file as the user's to put right."""
    forget_plugin_files()
    try:
        with environment(), generators_restored(), initial_plot_settings(), lossy_output():
            yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UserError(str(error)) from error
