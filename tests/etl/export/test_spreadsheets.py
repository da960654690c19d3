"""Workbooks and CSV files, as a spreadsheet finds them."""

import csv
import datetime
import re
import zipfile

import openpyxl
import pytest
from openpyxl.utils.escape import unescape

from silvadb.client.export import Export
from silvadb.etl.export.delimited import Dialect
from silvadb.schema.errors import DataError
from support.server import connected_as, silva

NAMES = ["Müllerhöhe", "=1+1", "@SUM(A1)", "#N/A", "007", "a\x07b\r\n", "_x0041_", " <b>&; "]


@pytest.fixture(scope="module")
def db(demo_db):
    """With a view of awkward values. A circle of 2,000 vertices is too long for a cell."""
    demo_db.rows(
        """CREATE TABLE silva_bi.odd AS
           SELECT NULL::text AS "=name", 1234567890123456789 AS tree_id, -1.5::float8 AS height_m,
                  'NaN'::float8 AS nothing, '2020-06-01 12:00+02'::timestamptz AS seen,
                  ST_Buffer(ST_Point(440000, 5310000, 25832), 50, 500) AS geom LIMIT 0"""
    )
    demo_db.rows(
        """INSERT INTO silva_bi.odd
           SELECT unnest($1::text[]), 1234567890123456789, -1.5, 'NaN', '2020-06-01 12:00+02',
                  ST_Buffer(ST_Point(440000, 5310000, 25832), 50, 500)""",
        NAMES,
    )
    return demo_db


def sheets_of(db, what, path, survey=None, **options):
    Export(db, what, survey, **options).write(path)
    found = {}
    for sheet in openpyxl.load_workbook(path):
        header, *rows = sheet.values
        found[sheet.title] = [dict(zip(header, row, strict=True)) for row in rows]
    return found


def test_the_workbook_holds_the_views_with_their_units_and_method(db, tmp_path):
    book = sheets_of(db, "workbook", tmp_path / "w.xlsx", "demo")
    assert list(book) == ["Stands", "Stock", "Totals", "Estimates", "Plots", "Method", "Columns"]
    stands = db.rows("SELECT * FROM silva_bi.stands ORDER BY stand_id")
    assert [row["stand_id"] for row in book["Stands"]] == [stand["stand_id"] for stand in stands]
    for heading, column in {
        "area_ha (ha)": "area_ha",
        "stems_ha (stems/ha)": "stems_ha",
        "volume_m3_ha_se (m3/ha)": "volume_m3_ha_se",
        "carbon_mg (Mg)": "carbon_mg",
    }.items():
        expected = [stand[column] for stand in stands]
        assert [row[heading] for row in book["Stands"]] == pytest.approx(expected, rel=1e-14)
    whole = next(
        r for r in book["Totals"] if (r["group_by"], r["target"]) == ("all", "volume_m3_ha")
    )
    stock = sum(row["volume_m3_ha (m3/ha)"] * row["area_ha (ha)"] for row in book["Stock"])
    assert stock == pytest.approx(whole["total"])
    assert len({row["plot_id"] for row in book["Plots"]}) == 48
    method = {row["Subject"]: row["How it was done"] for row in book["Method"]}
    rmse = db.value("SELECT rmse_cv FROM silva_bi.models WHERE target = 'volume_m3_ha' AND in_use")
    assert f"RMSE {rmse:.4g} m3/ha" in method["Accuracy: volume_m3_ha"]
    assert "Forrester" in method["Biomass"]
    assert "Out of date" not in method
    assert all(row["Meaning"] for row in book["Columns"])


def test_the_imperial_workbook_is_converted_throughout(db, tmp_path):
    book = sheets_of(db, "workbook", tmp_path / "w.xlsx", "demo", units="imperial")
    first = db.row("SELECT * FROM silva_bi.stands ORDER BY stand_id LIMIT 1")
    assert book["Stands"][0]["area_ac (ac)"] == pytest.approx(first["area_ha"] * 2.471054)
    assert book["Stands"][0]["stems_ac_se (trees/ac)"] == pytest.approx(
        first["stems_ha_se"] / 2.471054
    )
    plots = [row for row in book["Plots"] if row["target"] == "basal_area_ft2_ac"]
    metric = db.value(
        "SELECT sum(observed) FROM silva_bi.plot_estimates WHERE target = 'basal_area_m2_ha'"
    )
    assert sum(row["observed"] for row in plots) == pytest.approx(metric * 4.356)
    assert {row["unit"] for row in plots} == {"ft2/ac"}
    headings = [heading for title in list(book)[:5] for heading in book[title][0]]
    assert not [heading for heading in headings if re.search(r"\((m|cm|ha|.*/ha)\)", heading)]


def test_text_stays_text_in_a_sheet(db, tmp_path):
    rows = sheets_of(db, "odd", tmp_path / "odd.xlsx")["odd"]
    with zipfile.ZipFile(tmp_path / "odd.xlsx") as book:
        xml = book.read("xl/worksheets/sheet1.xml").decode()
    assert not re.search(r'<f[ >]|t="e"', xml)
    assert [unescape(row.pop("=name")) for row in rows] == NAMES
    assert rows[0] == {
        "tree_id": "1234567890123456789",
        "height_m": -1.5,
        "nothing": "nan",
        "seen (UTC)": datetime.datetime(2020, 6, 1, 10),
    }


@pytest.mark.parametrize(
    ("name", "dialect", "query", "cause"),
    [
        ("a.xlsx", Dialect.plain, "SELECT generate_series(0, 1048575) AS n", "1,048,575"),
        ("a.csv", Dialect.spreadsheet, "SELECT generate_series(0, 1048575) AS n", "1,048,575"),
        ("a.xlsx", Dialect.plain, "SELECT repeat('a', 32768) AS n", "column n .* 32,768"),
        ("a.gpkg", Dialect.spreadsheet, "SELECT 1 AS n", "for .csv files"),
    ],
)
def test_what_a_spreadsheet_cannot_hold_is_refused(db, tmp_path, name, dialect, query, cause):
    db.rows(f"DROP VIEW IF EXISTS silva_bi.large; CREATE VIEW silva_bi.large AS {query}")
    with pytest.raises(DataError, match=cause):
        Export(db, "large", csv=dialect).write(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_plain_csv_warns_of_an_outline_that_no_cell_holds(db, tmp_path, notes):
    Export(db, "odd").write(tmp_path / "odd.csv")
    assert (tmp_path / "odd.csv").read_bytes().startswith(b"'=name,")
    assert re.search("column geom .* 32,767 .* --spreadsheet", notes.text)


@pytest.mark.parametrize(
    ("option", "delimiter", "height"),
    [("--spreadsheet", ",", "-1.5"), ("--decimal-comma", ";", "-1,5")],
)
def test_csv_for_spreadsheets_has_a_mark_and_no_outline(db, tmp_path, option, delimiter, height):
    done = silva(db, "export", "odd", tmp_path / "odd.csv", option)
    assert "column tree_id has numbers of over 15 digits" in done.stderr
    assert (tmp_path / "odd.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "odd.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file, delimiter=delimiter)
    assert header == ["'=name", "tree_id", "height_m", "nothing", "seen"]
    assert [row[0] for row in rows[:3]] == ["Müllerhöhe", "'=1+1", "'@SUM(A1)"]
    assert rows[0][2] == height


def test_a_contributor_writes_the_workbook_and_a_reader_is_told_what_to_do(db, tmp_path):
    with connected_as(db, "reader") as reader, pytest.raises(DataError, match="a reader cannot"):
        Export(reader, "workbook", "demo").write(tmp_path / "w.xlsx")
    with connected_as(db, "contributor") as contributor:
        assert len(sheets_of(contributor, "workbook", tmp_path / "w.xlsx", "demo")["Stands"]) == 8


def test_a_stale_workbook_says_so(db, tmp_path, notes):
    db.rows("SELECT silva._touch('survey:' || survey_id) FROM silva.surveys")
    book = sheets_of(db, "workbook", tmp_path / "w.xlsx", "demo")
    assert book["Method"][0]["Subject"] == "Out of date"
    assert "workbook is stale" in notes.text
