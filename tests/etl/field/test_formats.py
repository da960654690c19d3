"""Sheets as people save them."""

import contextlib
import csv
import datetime
import io
import json
import re
import zipfile

import numpy as np
import openpyxl
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from silvadb.schema.errors import DataError
from support.field import read, refusal, write_layer

PLOTS = """plot_id,x,y,radius_m,cluster,stems_ha
007,898205.687,6455708,15,Forêt,1622.47
008,898248.786,6455667.31,12.5,Forêt,
"""
ROWS = [
    ["plot_id", "x", "y", "radius_m", "cluster", "stems_ha"],
    ["007", 898205.687, 6455708, 15, "Forêt", 1622.47],
    ["008", 898248.786, 6455667.31, 12.5, "Forêt", None],
]
HEADER, BODY = PLOTS.split("\n", 1)


def assert_clean(plots):
    assert plots.plot_id == ["007", "008"]
    assert plots.places.source_xy.tolist() == [[898205.687, 6455708], [898248.786, 6455667.31]]
    assert plots.radius_m.tolist() == [15, 12.5]
    np.testing.assert_array_equal(plots.stems_ha, [1622.47, np.nan])
    assert plots.attributes == [{"cluster": "Forêt"}] * 2


SAVINGS = {
    "plain": PLOTS,
    "byte-order mark": PLOTS.encode("utf-8-sig"),
    "UTF-16 with tabs": PLOTS.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLOTS.encode("utf-16-be"),
    "Windows": PLOTS.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": PLOTS.replace("\n", "\r"),
    "decomposed accent": PLOTS.replace("ê", "e\u0302", 1),
    "decimal commas": "sep=;\n" + PLOTS.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', PLOTS),
    "thousands": PLOTS.replace("1622.47", '"1,622.47"').replace("6455708", "6\xa0455\xa0708"),
    "titles and totals": f"Plots, 2026\n\n{PLOTS},,,,,\nTotal,,,,,1622.47\n* taped in June\n",
    "empty rows": PLOTS.replace("\n", "\n  \n,,,,,\n"),
    "header on each page": PLOTS.replace("\n008", f"\n{HEADER}\n008"),
    "separator at each end": PLOTS.replace("\n", ",\n"),
    "padding": PLOTS.replace(",", " , "),
    "NA": PLOTS.replace(",\n", ",NA\n"),
    "no-data code": PLOTS.replace(",\n", ",-9999\n"),
    "usual names": f"Plot ID,Easting,NORTHING,Radius (m),Cluster,Trees/ha\n{BODY}",
    "row of units": f"plot,x,y,radius,cluster,stem density\n,m,m,[m],,n/ha\n{BODY}",
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_gives_the_same_plots(tmp_path, saving):
    assert_clean(read(tmp_path, plots=SAVINGS[saving]).plots)


def test_a_code_page_is_named_when_assumed_and_asked_for_when_unlikely(tmp_path):
    assert "'Forêt'" in read(tmp_path, plots=SAVINGS["Windows"]).remarks.warnings[0]
    russian = PLOTS.replace("Forêt", "Тайга").encode("cp1251")
    assert re.search("row 2.*--encoding", refusal(read, tmp_path, plots=russian))
    assert (
        read(tmp_path, plots=russian, encoding="cp1251").plots.attributes[0]["cluster"] == "Тайга"
    )
    assert "not a known encoding" in refusal(read, tmp_path, plots=russian, encoding="rot13")


@pytest.mark.parametrize(
    ("sheet", "told"),
    [
        (PLOTS.replace("12.5", "12,5"), "row 3: it has 7 cells, and the header 6"),
        (PLOTS[:-12], "row 3: it has 4 cells"),
        (PLOTS.replace("Forêt", '"Forêt', 1), "row 2: a quotation mark"),
        (PLOTS.replace("Forêt", '"'), "row 2: a quotation mark"),
        (PLOTS.replace("008", "007"), "row 3, column plot_id: duplicate id '007', as in row 2"),
        ("title\n\n" + PLOTS.replace("6455708", ""), "row 4, column y: half of the position"),
        (PLOTS.replace("cluster", "X"), "both 'x' (column 2) and 'X' (column 5) could be x"),
        (PLOTS.replace("radius_m", "size"), "--plot-radius-m"),
        (PLOTS.replace("12.5", "1e300"), "row 3, column radius_m: '1e300' is impossible"),
        (BODY, "no header row"),
        (HEADER, "no rows"),
        (b"", "no columns and no rows"),
        (b"\xd0\xcf\x11\xe0 an old workbook", "XLSX"),
    ],
)
@pytest.mark.filterwarnings("error", "ignore:<psycopg.Connection:ResourceWarning")
def test_a_faulty_sheet_is_refused_with_the_place(tmp_path, sheet, told):
    assert told in refusal(read, tmp_path, plots=sheet)


def test_a_file_that_is_not_there(tmp_path):
    assert "No such file" in refusal(read, tmp_path, plots=tmp_path / "absent.csv")
    assert "directory" in refusal(read, tmp_path, plots=tmp_path)


def test_one_rare_fault_shows_among_many(tmp_path):
    sheet = "plot,dbh_cm\n" + "A,big\n" * 500 + "A,-3\n"
    message = refusal(read, tmp_path, trees=sheet)
    assert "501 faults" in message
    assert "row 502, column dbh_cm: '-3' is impossible" in message


def test_any_column_can_be_mapped(tmp_path):
    sheet = f"Nummer,Rechts,Hoch,Größe [m],cluster,N\n{BODY}"
    mapped = {
        "plot_id": "nummer",
        "x": "Rechts",
        "y": "Hoch",
        "radius": "Größe [m]",
        "stems_ha": "N",
    }
    assert_clean(read(tmp_path, plots=sheet, columns=mapped).plots)
    assert "no column for --column x=Ost" in refusal(
        read, tmp_path, plots=PLOTS, columns={"x": "Ost"}
    )
    assert "NAME is one of: plot_id" in refusal(read, tmp_path, plots=PLOTS, columns={"Ost": "x"})


def test_other_columns_are_kept_as_numbers_or_as_text(tmp_path):
    data = read(
        tmp_path,
        plots="plot;x;y;radius_m;Volume (m³/ha);Block;Age;Slope\nA;0;0;9;310,5;01;40;12\n"
        "B;50;0;9;NA;02;60;1O",
    )
    assert data.plots.attributes == [
        {"volume_m3_ha": 310.5, "block": "01", "age": 40, "slope": "12"},
        {"volume_m3_ha": None, "block": "02", "age": 60, "slope": "1O"},
    ]
    assert "row 3, column Slope: '1O' is not a number" in data.remarks.warnings[0]


def test_clusters_that_differ_by_a_last_zero_stay_apart(tmp_path):
    sheet = "plot,x,y,radius_m,cluster\n" + "".join(f"{n},{n},0,9,1.{n}\n" for n in range(1, 11))
    assert len({row["cluster"] for row in read(tmp_path, plots=sheet).plots.attributes}) == 10


def workbook(path, **pages):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in pages.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_each_sheet_by_its_name_or_its_columns(tmp_path):
    trees = [["Tally, June"], [], ["Plot", "DBH"], ["007", 31.5]]
    both = workbook(tmp_path / "a.xlsx", Notes=[["by Crew 2"]], Trees=trees, Plots=ROWS)
    data = read(tmp_path, plots=both, trees=both)
    assert_clean(data.plots)
    assert data.trees.dbh_cm.tolist() == [31.5]
    assert_clean(read(tmp_path, plots=workbook(tmp_path / "b.xlsx", A=[["Read me"]], B=ROWS)).plots)
    years = workbook(tmp_path / "c.xlsx", old=ROWS[:2], new=ROWS)
    assert "--sheet plots=NAME" in refusal(read, tmp_path, plots=years)
    assert_clean(read(tmp_path, plots=years, sheets={"plots": "New"}).plots)


def test_zeros_that_a_workbook_only_displays_belong_to_the_id(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", plots=ROWS))
    for cell, number in (("A2", 7), ("A3", 8)):
        book.active[cell] = number
        book.active[cell].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    assert_clean(read(tmp_path, plots=tmp_path / "a.xlsx").plots)


@pytest.mark.parametrize("cell", ["=2*15", "#DIV/0!", datetime.datetime(2026, 5, 12)])
def test_a_formula_without_a_result_or_a_date_is_not_a_missing_value(tmp_path, cell):
    path = workbook(tmp_path / "a.xlsx", trees=[["plot", "dbh"], ["A", 20], ["A", cell]])
    assert re.search("row 3, column dbh: .* is not a number", refusal(read, tmp_path, trees=path))


def plot_layer(path, **more):
    names, *rows = ROWS
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    points = shapely.points(columns.pop("x"), columns.pop("y"))
    columns["stems_ha"] = np.array([1622.47, np.nan], np.float64)
    return write_layer(path, points, "EPSG:2154", **columns, **more)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp", "zip"])
def test_gis_files_bring_their_crs(tmp_path, suffix):
    path = plot_layer(tmp_path / f"plots.{suffix.replace('zip', 'shp')}")
    if suffix == "zip":
        parts, path = list(tmp_path.iterdir()), tmp_path / "plots.zip"
        with zipfile.ZipFile(path, "w") as archive:
            for part in parts:
                archive.write(part, part.name)
    data = read(tmp_path, plots=path, crs="EPSG:32631")
    assert_clean(data.plots)
    assert data.plots.places.crs.to_epsg() == 2154
    assert "--crs does not apply" in data.remarks.notes[0]


def test_a_shapefile_with_parts_missing(tmp_path):
    path = plot_layer(tmp_path / "plots.shp")
    prj = path.with_suffix(".prj")
    prj.write_text(
        prj.read_text().replace("6378137", "63781").replace("RGF", "X").replace("GRS", "X")
    )
    assert "cannot be placed" in refusal(read, tmp_path, plots=path)
    prj.unlink()
    assert not read(tmp_path, plots=path).plots.places.stated
    path.with_suffix(".shx").unlink()
    assert "needs its .shx" in refusal(read, tmp_path, plots=path)


def test_a_geopackage_gives_each_layer_by_its_name(tmp_path):
    path = write_layer(
        tmp_path / "a.gpkg", [shapely.box(0, 0, 9, 9)], "EPSG:2154", "stands", id=[4]
    )
    data = read(tmp_path, plots=plot_layer(path, layer="plots"), stands=path)
    assert_clean(data.plots)
    assert data.stands.stand_id == ["4"]


def test_geojson_in_metres_is_not_taken_for_degrees(tmp_path):
    document = json.loads(plot_layer(tmp_path / "a.geojson").read_text())
    document["crs"] = {"type": "link", "properties": {"href": "plots.crs"}}
    assert "CRS that is not known" in refusal(read, tmp_path, plots=json.dumps(document))
    del document["crs"]
    plots = read(tmp_path, plots=json.dumps(document).encode("utf-16")).plots
    assert_clean(plots)
    assert not plots.places.stated


def test_the_vercors_trees_as_a_french_spreadsheet_saves_them(tmp_path, shared):
    path = shared / "data/vercors/trees.csv"
    header, *rows = csv.reader(io.StringIO(path.read_text()))
    lines = ["Inventaire;;;;;;", "Placette;Arbre;X;Y;Essence;Diamètre (cm);Hauteur (m)"]
    lines += [";".join(re.sub(r"(?<=\d)\.", ",", cell) or "NA" for cell in row) for row in rows]
    trees = read(tmp_path, trees="\r\n".join(lines).encode("cp1252")).trees
    assert trees.dbh_cm.tolist() == [float(row[header.index("dbh_cm")]) for row in rows]
    assert trees.height_filled.tolist() == [not row[-1] for row in rows]
    assert trees.places.source_xy.tolist() == [[float(row[2]), float(row[3])] for row in rows]


SEEDS = {
    "plots": PLOTS,
    "trees": "plot;tree;lon;lat;species;DBH (in);height_ft;status;tally;note\n"
    + "".join(f"A;{n};5,5;45,1;Pinus;1{n},5;6{n};live;1;x\n" for n in range(6)),
    "stands": 'stand,wkt\nA,"POLYGON((0 0,9 0,9 9,0 0))"\nB,"MULTIPOLYGON(((0 0,9 9,0 9,0 0)))"\n',
}
PIECES = [
    b"",
    b'"',
    b",",
    b";",
    b"\n",
    b"\0",
    b"-",
    b".",
    b"e99",
    b"nan",
    b"\xff",
    b"(",
    b"9999",
    b"{",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(PIECES) | st.binary(max_size=3)),
    min_size=1,
    max_size=4,
)


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeds")
    files = [plot_layer(folder / "a.geojson"), workbook(folder / "a.xlsx", plots=ROWS)]
    texts = [(kind, text.encode()) for kind, text in SEEDS.items()]
    return folder, texts + [("plots", file.read_bytes()) for file in files]


@pytest.mark.filterwarnings("error", "ignore:<psycopg.Connection:ResourceWarning")
@settings(max_examples=400)
@given(st.integers(0, 4), EDITS)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(seeds, seed, edits):
    folder, samples = seeds
    kind, data = samples[seed]
    for place, length, piece in edits:
        at = int(place * len(data))
        data = data[:at] + piece + data[at + length :]
    with contextlib.suppress(DataError):
        part = read(folder, **{kind: data}).parts[0]
        assert len(part.attributes) == len(part.places.shapes) > 0
        assert shapely.is_valid(part.places.shapes[part.places.is_placed]).all()
        json.dumps(part.attributes, allow_nan=False, ensure_ascii=False).encode()
