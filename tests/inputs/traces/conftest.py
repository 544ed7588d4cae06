import numpy as np
import pytest

from dtmarl.errors import UserError
from dtmarl.inputs.tables import delimited
from dtmarl.inputs.traces.read import read_trace
from dtmarl.storage import text


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file, or a dict of them as a folder."""

    def read(content, **options):
        path = tmp_path / f"trace{len(list(tmp_path.iterdir()))}"
        for name, data in (content if isinstance(content, dict) else {"": content}).items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read_trace(str(path), **options)

    return read


@pytest.fixture
def refusal(read):
    def refusal(content, **options):
        with pytest.raises(UserError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def listed():
    """Fixes as [vehicle, time, x, y] rows."""
    return lambda fixes: np.column_stack([fixes.vehicle, fixes.time_s, fixes.position]).tolist()


@pytest.fixture
def tiny_chunks(monkeypatch):
    """Small files are read as large ones are: in pieces, and with Arrow."""
    monkeypatch.setattr(text, "_BLOCK_BYTES", 64)
    monkeypatch.setattr(delimited, "MIN_ARROW_BYTES", 0)
