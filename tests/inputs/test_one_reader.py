"""What a table of sites may be, a trace may be too."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile

import numpy as np
import pytest

from dtmarl import UserError
from dtmarl.inputs import packed
from dtmarl.inputs.sites import read_sites
from dtmarl.inputs.tables import delimited
from dtmarl.inputs.traces.read import read_trace
from dtmarl.storage import text

DEGREES = [[-8.6625, 50.1]]


def zipped(data):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/table.csv", data)
        archive.writestr("README.txt", "")
    return saved.getvalue()


@pytest.fixture(params=["sites", "trace"])
def points(request, write):
    def points(content):
        path = write("table", content)
        is_trace = request.param == "trace"
        return read_trace(str(path)).position if is_trace else read_sites(path, "stations").points

    return points


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16-le", "utf-32", "cp1252"])
def test_any_packing_and_encoding(points, pack, encoding):
    table = "id;Zeit;Breite;Länge;note\nZoë;5;50,1;-8,6625;a\ab\n"
    assert points(pack(table.encode(encoding))).tolist() == DEGREES


@pytest.mark.parametrize("with_arrow", [False, True])
@pytest.mark.parametrize(
    ("titles", "cells", "right"),
    [
        ("Breedtegraad;Lengtegraad", "50,1;-8,6625", DEGREES),
        ("Широта;Долгота", "50.1;-8.6625", DEGREES),
        ("SITELAT2;SITELNG2", "50N0600;08W3945", DEGREES),
        ("Latitude N/S;Longitude E/W", "50.1;-8.6625", DEGREES),
        ("y (°);x (°)", "50.1;-8.6625", DEGREES),
        ("lat;N/S;lon;E/W", "50.1;N;8.6625;W", DEGREES),
        ("lat_deg;lat_min;lon_deg;lon_min;lon_dir", "50;6;8;39.75;W", DEGREES),
        ("latlon", "50.1 , -8.6625", DEGREES),
        ("where", "50°06'N 8°39'45\"W", DEGREES),
        ("geom", struct.pack("<BI2d", 1, 1, *DEGREES[0]).hex(), DEGREES),
        ("Rechtswert;Hochwert", "1500;250", [[1500, 250]]),
        ("x;y\n;s;km;km", "1.5;0.25", [[1500, 250]]),
        ("x_ft;y_m", "1000;1000", [[304.8, 1000]]),
        ("x_yd;y_yd", "1000;2000", [[914.4, 1828.8]]),
        ("xy_km", "1.5 0.25", [[1500, 250]]),
        ("x_kms;y_kms", "1.5;0.25", [[1500, 250]]),
        ("x_kilometri;y_kilometri", "1.5;0.25", [[1500, 250]]),
        ("x (Zentimeter);y (Zentimeter)", "1500;250", [[15, 2.5]]),
        ("x_km;y (km)\n;s;km;kilometres", "1.5;0.25", [[1500, 250]]),
        ("x_dd;y_dd", "-8.6625;50.1", DEGREES),
        ("xy", "50.1N 8.6625W", DEGREES),
    ],
)
def test_any_titles(points, monkeypatch, titles, cells, right, with_arrow):
    monkeypatch.setattr(delimited, "MIN_ARROW_BYTES", 0 if with_arrow else 2**20)
    np.testing.assert_allclose(points(f"id;time;{titles}\na;5;{cells}\n"), right, rtol=1e-14)


@pytest.mark.parametrize("unit", ["in", "nm", "hm", "kft", "e3"])
def test_an_unclear_unit_without_brackets_gets_a_warning(points, capsys, unit):
    assert points(f"id,time,x_{unit},y_{unit}\na,5,1500,250\n").tolist() == [[1500, 250]]
    assert f"reading 'x_{unit}' in units of 1 m" in capsys.readouterr().err


@pytest.mark.parametrize("comment", ["# a remark", "#remark", "#TODO 2, check, later"])
def test_a_comment_between_rows_is_skipped(points, comment):
    table = f"id,time,x,y\n#1,5,1500,250\n{comment}\n#1,6,1510,250\n"
    assert points(table).tolist() == [[1500, 250], [1510, 250]]


def test_a_row_of_units_may_repeat_those_in_the_titles(write):
    path = write("t.csv", "id,time_ms,x_m,y_m,cpu_ghz\n,msec,m,m,GHz\na,5,1500,250,2\n")
    assert read_trace(str(path)).time_s.tolist() == [0.005]
    assert read_sites(path, "stations").quantities["cpu_hz"].tolist() == [2e9]


@pytest.mark.parametrize("delimiter", [";", "\t", "|"])
def test_the_headers_delimiter_is_the_files(points, delimiter):
    rows = [("id", "time", "latlon"), ("1", "5", "50.1 , -8.6625")]
    assert points("\n".join(map(delimiter.join, rows))).tolist() == DEGREES


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_file_that_unpacks_hugely_is_refused_from_its_start(points, monkeypatch, compress):
    monkeypatch.setattr(packed, "_ESTIMATE_AFTER_BYTES", 2**16)
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", 2**27)
    rows = compress(b"a,5,48.13712,11.57613\n" * 20_000)
    # Reading on would reach the damage long before the limit.
    content = compress(b"id,time,lat,lon\n") + rows * 100 + rows[:-20] + bytes(len(rows) * 9000)
    with pytest.raises(UserError, match="unpacks to more than the limit"):
        points(content)


def test_an_endless_line_is_refused_from_its_start(points):
    line = gzip.compress(b"1" * 2 * text.MAX_LINE_BYTES)
    with pytest.raises(UserError, match="a line above 8 MiB"):
        points(gzip.compress(b"id,time,lat,lon\n") + line + line[:-20])
