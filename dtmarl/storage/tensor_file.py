"""Arrays and a JSON header in one safetensors file. Reading one runs no code from it."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from dtmarl.errors import UserError
from dtmarl.storage.location import Location
from dtmarl.storage.outputs import write_atomically

Arrays = dict[str, NDArray[Any]]

_KEY = "dtmarl"  # a single key, because safetensors writes several in no fixed order


class DamagedFileError(UserError):
    """A file that was cut short or altered."""


def write_tensors(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Arrays
) -> None:
    arrays = {name: np.require(each, requirements="C") for name, each in arrays.items()}
    content = {"kind": kind, "format_version": version, **header}
    text = json.dumps({**content, "sha256": _digest(content, arrays)})
    write_atomically(path, safetensors.numpy.save(arrays, {_KEY: text}))


def read_tensors(
    path: Path | Location, kind: str, version: int, or_kind: str | None = None
) -> tuple[dict[str, Any], Arrays]:
    """The header and arrays of a `kind` of file, of any format up to `version`."""
    place = Location.of(path)
    if not (place.kind() == "file" if place.is_uri else place.path.is_file()):
        raise UserError(f"no {kind} file at {path}")
    try:
        with place.fetched() as local, safetensors.safe_open(local, "numpy") as file:
            header = json.loads((file.metadata() or {}).get(_KEY, "{}"))
            if header.get("kind") not in (kind, or_kind or kind):
                raise DamagedFileError(f"{path} is not a dtmarl {kind} file")
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (safetensors.SafetensorError, json.JSONDecodeError) as error:
        raise DamagedFileError(f"{path} is damaged or not a {kind} file ({error})") from None
    if header.get("format_version", 0) > version:
        raise UserError(
            f"{path} has {header['kind']} format {header['format_version']}, but this dtmarl "
            f"reads only up to {version}; upgrade dtmarl"
        )
    if header.pop("sha256", None) != _digest(header, arrays):
        raise DamagedFileError(f"{path} is damaged: its checksum does not match")
    return header, arrays


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> Arrays:
    return {f"{prefix}/{name}": each for name, each in arrays.items()}


def under(prefix: str, arrays: Mapping[str, Any]) -> Arrays:
    """The inverse of `prefixed`, leaving out all other arrays."""
    start = f"{prefix}/"
    return {name[len(start) :]: each for name, each in arrays.items() if name.startswith(start)}


def _digest(header: Mapping[str, Any], arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(header).encode())
    for name in sorted(arrays):
        digest.update(name.encode())
        digest.update(arrays[name].data)
    return digest.hexdigest()
