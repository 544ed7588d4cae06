"""One table of stations or of devices: a position per row, and optional quantities."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.packed import open_unpacked
from dtmarl.inputs.region import KEEP_A_PART, Region
from dtmarl.inputs.sites.checks import RowChecks, refuse_trace
from dtmarl.inputs.sites.gis import GIS_FORMATS, open_gis_table
from dtmarl.inputs.sites.headers import titled_table
from dtmarl.inputs.sites.json_features import json_table
from dtmarl.inputs.sites.positions import PointReader
from dtmarl.inputs.sites.quantities import quantity_columns, read_quantity
from dtmarl.inputs.sites.table import Sites
from dtmarl.inputs.sites.thinning import merge, sample
from dtmarl.inputs.sites.xml_features import xml_table
from dtmarl.inputs.tables.numbers import Numbers
from dtmarl.inputs.tables.rows import Batch, Table
from dtmarl.network.batch import Floats
from dtmarl.network.layout import MAX_STATIONS, TableKeys
from dtmarl.network.scenario import MAX_DEVICES
from dtmarl.runtime.progress import note, warn

MAX_KEPT_ROWS = 5_000_000
"""Of those inside the region, which merging and sampling hold in memory."""

_SAMPLE_ROWS = 200
_LIMITS = {"stations": MAX_STATIONS, "devices": MAX_DEVICES}
_SKIP_KEY = "scenario.skip_rows_without_position"


def read_sites(path: str | Path, side: str, keys: TableKeys | None = None) -> Sites:
    """Read the "stations" or "devices" in a file: keep the region, then merge, then sample."""
    keys = keys or TableKeys()
    with _open_table(path, side) as table:
        whole = table.batches(range(len(table.header.cells)))
        batches = filter(len, (b.only(~(b.comments() | b.repeats_header())) for b in whole))
        if not (first := next(batches, None)):
            raise UserError(f"{path} lists no {side}")
        if side == "devices":
            refuse_trace(first)
        collector = _SiteCollector(table, first, side, keys)
        for batch in chain([first], batches):
            collector.add(batch)
    sites = collector.result()
    if side == "stations":
        sites = _thinned(sites, keys)
    if (count := len(sites.points)) > _LIMITS[side]:
        raise UserError(
            f"{path} has {count:,} {side}, above the limit of {_LIMITS[side]:,}; {KEEP_A_PART}"
            + (
                ", join the rows of a site with scenario.merge_within_m, or choose some with "
                "scenario.sample_stations"
            )
            * (side == "stations")
            + f". They span {Region.around(sites.points, sites.in_degrees)}"
        )
    if side == "stations" and (places := len(np.unique(sites.points, axis=0))) < count:
        warn(
            f"{sites.source}: {count:,} rows hold {places:,} positions, and each row becomes a "
            "server; scenario.merge_within_m=0 makes one station of each position"
        )
    return sites


@contextmanager
def _open_table(path: str | Path, side: str) -> Iterator[Table]:
    with open_unpacked(path) as file:
        if file.format in GIS_FORMATS:
            with open_gis_table(file, side) as table:
                yield table
        elif file.format in ("KML", "OSM XML"):
            yield xml_table(file, side)
        elif file.format.endswith(("track", "trace")):
            raise UserError(
                f"{file.name} is {file.format}, not a table of {side}; "
                "give a trace as scenario.trace_file"
            )
        else:
            yield json_table(file) if file.format == "JSON" else titled_table(file, side)


class _SiteCollector:
    """Keeps only the numbers of the rows inside the region, so a file may be of any length."""

    def __init__(self, table: Table, first: Batch, side: str, keys: TableKeys) -> None:
        self._header, self._may_skip = table.header, keys.skip_rows_without_position
        self._region = Region(*keys.region) if keys.region else None
        spread = first.rows(range(0, len(first), -(-len(first) // _SAMPLE_ROWS)))
        self._points = PointReader(table, spread, side, getattr(keys, f"{side}_crs"))
        self._optional = quantity_columns(table.header, spread[0], side)
        positions, quantities = self._points.positions, self._optional.values()
        self._columns_read = [*positions.columns, *(column.position for column in quantities)]
        self._numbers = Numbers()
        self._checks = RowChecks(table.header, len(self._columns_read))
        self._kept: list[Floats] = []  # the row's number, its point, and its quantities
        self._seen: list[Floats] = []  # enough points to say where the data lies
        self._rows = self._skipped = 0
        self._first_fault = ""

    def add(self, batch: Batch) -> None:
        self._checks.check(batch)
        if self._optional or self._points.positions.lengths:
            for column in self._columns_read:  # any of them may show the decimal mark
                self._numbers.observe(batch, column, self._header.cells[column])
        batch = self._points.positions.apart(batch)
        points = self._points.read(batch, self._numbers)
        keep = ~np.isnan(points.sum(axis=1))
        self._rows += len(batch)
        if not keep.all():
            self._skipped += int((~keep).sum())
            self._first_fault = self._first_fault or self._points.fault(batch, int(keep.argmin()))
            if not self._may_skip:
                raise UserError(f"{self._first_fault} ({_SKIP_KEY}=true skips such rows)")
        if self._region and len(known := points[keep]):
            extremes = [*known.argmin(axis=0), *known.argmax(axis=0)]
            self._seen.append(known[[*extremes, *range(0, len(known), 1 + len(known) // 500)]])
            is_box = not self._region.fault(self._points.in_degrees)
            keep[keep] = self._region.contains(known, self._points.in_degrees) & is_box
        batch = batch.only(keep)
        quantities = [
            read_quantity(batch, key, column, self._numbers)
            for key, column in self._optional.items()
        ]
        self._kept.append(np.column_stack([batch.lines, points[keep], *quantities]))
        if sum(map(len, self._kept)) > MAX_KEPT_ROWS:
            raise UserError(
                f"{self._header.source} has over {MAX_KEPT_ROWS:,} rows to keep; {KEEP_A_PART}"
            )

    def result(self) -> Sites:
        source, noun, in_degrees = self._header.source, self._header.noun, self._points.in_degrees
        placed = self._rows - self._skipped
        self._numbers.confirm()
        if not placed:
            raise UserError(f"{self._first_fault}, and no other {noun} has a position")
        if self._skipped:
            warn(
                f"skipped {self._skipped:,} of {self._rows:,} {noun}s without a position; "
                f"the first is {self._first_fault}"
            )
        kept = np.concatenate(self._kept)
        if self._region:
            if not len(kept):
                problem = self._region.fault(in_degrees) or f"holds none of the {placed:,} {noun}s"
                raise self._region.error(problem, source, np.concatenate(self._seen), in_degrees)
            note(f"{source}: region keeps {len(kept):,} of {placed:,} {noun}s")
        columns = zip(self._optional, kept[:, 3:].T, strict=True)
        quantities = {key: values for key, values in columns if not np.isnan(values).all()}
        sites = Sites(
            source, noun, kept[:, 0].astype(np.int64), kept[:, 1:3], in_degrees, quantities
        )
        for key, values in quantities.items():
            if (empty := np.isnan(values)).any():
                title = self._optional[key].title
                raise UserError(f"{sites.where(int(empty.argmax()))}: {title} is missing")
        return sites


def _thinned(sites: Sites, keys: TableKeys) -> Sites:
    if keys.merge_within_m is not None:
        count, sites = len(sites.points), merge(sites, keys.merge_within_m)
        largest = f", each with the largest {' and '.join(sites.quantities)} of its rows"
        note(
            f"{sites.source}: merge_within_m={keys.merge_within_m:g} makes {len(sites.points):,} "
            f"stations of {count:,} {sites.noun}s{largest * bool(sites.quantities)}"
        )
    if wanted := keys.sample_stations:
        if wanted > (count := len(sites.points)):
            raise UserError(
                f"scenario.sample_stations={wanted}, but {sites.source} gives only {count} "
                "stations; ask for fewer, or leave the key out"
            )
        sites = sample(sites, wanted)
        note(f"{sites.source}: sample_stations keeps {wanted:,} of {count:,} stations")
    return sites
