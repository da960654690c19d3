"""Volume, heights, dead wood and the doubts about equations."""

import csv
from math import exp, log, pi, sqrt

import numpy as np
import psycopg
import pytest
from nsvb import estimators
from nsvb.tables import REF_SPECIES, TABLES

from silvadb.etl.field.species_codes import spelled_out
from support.field import basal_m2, outline_survey, plot_values, refusal, revision, store

FT3, LB = 0.3048**3, 0.45359237
PLOTS = "plot,x,y,area_m2\nA,0,0,200\nB,100,0,200"
VERCORS = {"plots": "plot,x,y,area_m2\nA,900000,6450000,200", "crs": "EPSG:2154"}


def of_trees(db, name, species, dbh_cm, height_m, quantity, top_cm=None):
    """Each of the first four is one value, or one for each tree."""
    columns = [each.tolist() for each in np.broadcast_arrays([name], species, dbh_cm, height_m)]
    return db.value(
        """SELECT array_agg(silva.allometry(name, species, d, h, quantity => $5::text,
                                            top_diameter_cm => $6::float8) ORDER BY n)
           FROM unnest($1::text[], $2::text[], $3::float8[], $4::float8[])
               WITH ORDINALITY trees (name, species, d, h, n)""",
        *[np.ravel(each).tolist() for each in columns],
        quantity,
        top_cm,
    )


def equation_notes(db, name):
    return {target: note for target, note, *_ in of_campaign(db, "_equation_doubts", name)}


def of_campaign(db, function, name):
    query = (
        f"SELECT f.* FROM silva.campaigns, silva.{function}(campaign_id) f "
        "WHERE campaigns.name = $1::text"
    )
    return [tuple(row.values()) for row in db.rows(query, name)]


@pytest.mark.parametrize(
    ("name", "code", "inches", "feet", "quantity", "expected"),
    [
        ("nsvb:240", "202", 20, 110, "volume_m3", 88.4523 * FT3),
        ("nsvb:240", "202", 20, 110, "agb_kg", 3154.55 * LB),
        ("nsvb:240", "202", 20, 110, "merchantable_m3", 85.7286 * FT3),
        ("nsvb:M210", "316", 11.1, 38, "volume_m3", 9.4271 * FT3),
        ("nsvb:M210", "316", 11.1, 38, "agb_kg", 532.58 * LB),
    ],
)
def test_the_worked_trees_of_nsvb(db, name, code, inches, feet, quantity, expected):
    found = of_trees(db, name, spelled_out("fia", code), inches * 2.54, feet * 0.3048, quantity)
    assert found == pytest.approx([expected], rel=1e-3)


@pytest.mark.parametrize(
    ("quantity", "theirs", "unit"),
    [
        ("volume_m3", estimators.total_inside_bark_wood_volume, FT3),
        ("agb_kg", estimators.total_aboveground_biomass, LB),
        ("merchantable_m3", estimators.merchantable_inside_bark_volume, FT3),
    ],
)
def test_nsvb_agrees_with_its_package_in_every_row_and_common_species(db, quantity, theirs, unit):
    keys = {key for table in ("s1a", "s3a", "s5a", "s8a") for key in TABLES[table]}
    keys |= {(131, "220", "1")} | {
        (code, "", "")
        for code, row in REF_SPECIES.items()
        if code < 999 and code != 144 and float(row["JENKINS_SPGRPCD"]) < 10
    }  # 144 is a second code for slash pine, and NSVB has no groups of woodland species
    keys = sorted(key for key in keys if spelled_out("fia", str(key[0])))
    inches = np.random.default_rng(0).uniform(5.5, 30, len(keys))
    feet = 20 + 3 * inches
    names = [":".join(filter(None, ["nsvb", d, "planted" * (o == "1")])) for _, d, o in keys]
    species = [spelled_out("fia", str(code)) for code, _, _ in keys]
    found = of_trees(db, names, species, inches * 2.54, feet * 0.3048, quantity)
    wrong = {
        (key, name): (ours, expected)
        for key, name, ours, d, h in zip(keys, species, found, inches, feet, strict=True)
        for expected in [unit * float(theirs(key[0], d, h, key[1], stdorgcd=key[2] or None))]
        if ours != pytest.approx(expected, rel=1e-4)
    }
    assert not wrong


def test_an_unknown_division_is_refused(db):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="M240"):
        of_trees(db, "nsvb:241", "Pinus taeda", 30, 20, "agb_kg")


def test_the_other_published_equations(db):
    nordic = of_trees(db, "laasasenaho1982", ["pine", "spruce", "birch"], 20, 18, "volume_m3")
    assert nordic == pytest.approx([0.27369, 0.27964, 0.25905], rel=1e-4)
    species = ["Fagus sylvatica", "Norway spruce", "Pinus mugo", "mixed hardwood"]
    pairs = [(-1.6594, 2.3589), (-1.8865, 2.3034), (-2.2085, 2.3786), (-1.9958, 2.3625)]
    assert of_trees(db, "forrester2017", species, 30, 20, "agb_kg") == pytest.approx(
        [exp(a + b * log(30)) for a, b in pairs]
    )
    assert of_trees(db, "basuki2009_mixed", "", 30, 20, "agb_kg") == pytest.approx(
        [exp(-1.201 + 2.196 * log(30))]
    )


@pytest.mark.parametrize("species", ["pine", "spruce", "birch"])
def test_laasasenaho_sums_to_the_measured_stems(db, shared, species):
    with (shared / "data/tables/finland_stem_volumes.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if r["species"] == species and float(r["h"]) > 3]
    dbh_cm, height_m, dm3 = np.array([[r["dbh"], r["h"], r["v"]] for r in rows], float).T
    query = """SELECT sum(silva._evaluate(e, d, h, NULL, NULL))
               FROM silva.equation($1::text, $2::text, 'volume_m3') e,
                    unnest($3::float8[], $4::float8[]) stems (d, h)"""
    ratio, rough = (
        1000 * db.value(query, name, species, dbh_cm.tolist(), height_m.tolist()) / dm3.sum()
        for name in ("laasasenaho1982", "form_factor")
    )
    print(f"{species}: {len(rows)} stems, Laasasenaho {ratio:.3f}, form factor {rough:.3f}")
    assert abs(ratio - 1) < 0.035


@pytest.mark.parametrize("top_cm", [7, 16, 30])
def test_merchantable_volume_is_the_taper_between_stump_and_top(db, top_cm):
    factors = [2.3366, -3.2684, 3.6513, -2.2608, 0, 2.1501, -2.7412, 1.8876]
    at_m = np.arange(0.0005, 21, 0.001)
    relative = (1 - at_m[:, None] / 21) ** [1, 2, 3, 5, 8, 13, 21, 34] @ factors
    cm = 24 * relative / np.interp(1.3, at_m, relative)
    share = (cm**2)[(at_m > 0.1) & (cm > top_cm)].sum() / (cm**2).sum() if top_cm < 24 else 0
    whole, part = (
        of_trees(db, "laasasenaho1982", "spruce", 24, 21, quantity, top_cm)[0]
        for quantity in ("volume_m3", "merchantable_m3")
    )
    assert part == pytest.approx(share * whole, rel=1e-3)


def test_heights_qmd_and_volume_by_the_labelled_form_factor(db, tmp_path, notes):
    trees = (
        "plot,dbh,height,alive,expansion\nA,40,30,1,\nA,30,20,1,80\nA,10,8,1,\nA,60,9,0,\nB,,,0,"
    )
    name = store(db, tmp_path, plots=PLOTS, trees=trees)
    basal = np.array([50 * basal_m2(40), 80 * basal_m2(30), 50 * basal_m2(10)])
    expected = {
        "volume_m3_ha": (0.5 * basal @ [30, 20, 8], 0),
        "lorey_height_m": (basal @ [30, 20, 8] / basal.sum(), None),
        "top_height_m": (25, None),
        "qmd_cm": (sqrt((50 * 1600 + 80 * 900 + 50 * 100) / 180), None),
        "merchantable_m3_ha": (None, None),
        "dead_wood_mg_ha": (None, None),
    }
    for target, (a, b) in expected.items():
        assert plot_values(db, name, target) == pytest.approx({"A": a, "B": b}), target
    assert "by a form factor for 3 trees" in notes.text
    assert "form factor" in equation_notes(db, name)["volume_m3_ha"]
    store(db, tmp_path, name, volume_equation="none")
    assert plot_values(db, name, "volume_m3_ha") == {"A": None, "B": None}


def test_a_given_volume_wins_then_the_equation_then_the_form_factor(db, tmp_path):
    trees = "plot,species,dbh,height,Volume (dm³)\nA,pine,20,18,300\nA,pine,20,18,\nA,Xx,20,18,"
    name = store(db, tmp_path, plots=PLOTS, trees=trees, allometry="laasasenaho1982")
    survey = outline_survey(db, 0, (-50, -50, 150, 50))
    found = db.rows("SELECT * FROM silva.campaign_trees($1::text, $2::text)", name, survey)
    volumes = [0.3, 0.27369, 0.5 * basal_m2(20) * 18]
    assert [tree["volume_m3"] for tree in found] == pytest.approx(volumes, rel=1e-4)
    assert [tree["volume_source"] for tree in found] == ["given", "equation", "form factor"]
    assert 0.95 * 0.3 < found[0]["merchantable_m3"] < 0.3
    assert plot_values(db, name, "volume_m3_ha")["A"] == pytest.approx(50 * sum(volumes), rel=1e-4)


def test_the_allometry_gives_volume_too_and_the_top_is_the_users(db, tmp_path):
    trees = "plot,SPCD,dbh_in,height_ft\nA,202,20,110\nB,202,4.5,40"
    name = store(db, tmp_path, plots=PLOTS, trees=trees, allometry="nsvb:240")
    assert plot_values(db, name, "volume_m3_ha")["A"] == pytest.approx(50 * 88.4523 * FT3, rel=1e-3)
    assert plot_values(db, name, "merchantable_m3_ha") == pytest.approx(
        {"A": 50 * 85.7286 * FT3, "B": 0}, rel=1e-3
    )
    store(db, tmp_path, name, top_diameter_cm=7 * 2.54)
    assert plot_values(db, name, "merchantable_m3_ha")["A"] == pytest.approx(
        50 * FT3 * estimators.sawlog_inside_bark_volume(202, 20, 110, "240"), rel=1e-3
    )
    assert "--top-diameter-cm" in refusal(store, db, tmp_path, name, top_diameter_cm=0)


@pytest.mark.parametrize(
    ("header", "factor"),
    [("Volume (m³/ha)", 1), ("Vol", 1), ("V/ha", 1), ("volume cu ft/ac", 14.29134)],
)
def test_a_sheet_of_plot_totals_is_enough(db, tmp_path, header, factor):
    plots = f"plot,x,y,radius_m,BA (m2/ha),{header}\nA,0,0,9,30,{300 * factor}\nB,50,0,9,0,\nC,99,0,9,9,"
    name = store(db, tmp_path, plots=plots)
    assert plot_values(db, name, "volume_m3_ha") == pytest.approx({"A": 300, "B": 0, "C": None})
    query = """SELECT count(*) FROM silva.plot_values
               WHERE campaign = $1::text AND target = 'volume_m3_ha'"""
    assert db.value(query, name) == 3


def test_given_heights_and_the_qmd_of_given_totals(db, tmp_path):
    plots = "plot,x,y,radius_m,stems_ha,G/ha,Hdom (ft)\nA,0,0,9,500,30,100\nB,50,0,9,0,0,0"
    name = store(db, tmp_path, plots=plots)
    assert plot_values(db, name, "top_height_m") == pytest.approx({"A": 30.48, "B": None})
    assert plot_values(db, name, "qmd_cm") == pytest.approx(
        {"A": 200 * sqrt(30 / 500 / pi), "B": None}
    )


def test_basal_area_and_qmd_give_the_stems(db, tmp_path, notes):
    plots = "plot,x,y,radius_m,G/ha,QMD (cm)\nA,0,0,9,30,20\nB,50,0,9,0,\nC,99,0,9,9,"
    name = store(db, tmp_path, plots=plots)
    expected = {"A": 30 / basal_m2(20), "B": 0, "C": None}
    assert plot_values(db, name, "stems_ha") == pytest.approx(expected)
    assert "Stems follow from basal area and QMD in 1 plot" in notes.text


def test_a_volume_in_an_unstated_unit_is_not_guessed(db, tmp_path, notes):
    sheets = {"plots": PLOTS, "trees": "plot,dbh,h,v\nA,20,18,270\nA,8,9,0.9"}
    name = store(db, tmp_path, **sheets)
    assert "implausibly large for the size of the trees, and is not used" in notes.text
    assert plot_values(db, name, "volume_m3_ha")["A"] < 20
    name = store(db, tmp_path, columns={"volume_dm3": "v"}, **sheets)
    assert plot_values(db, name, "volume_m3_ha")["A"] == pytest.approx(50 * 0.2709)


def test_sizes_too_large_for_an_unstated_unit_are_not_guessed(db, tmp_path, notes):
    plots = "plot,x,y,radius_m,Hdom,Dg\nA,0,0,9,80,250"
    name = store(db, tmp_path, plots=plots)
    assert notes.text.count("implausibly large, and is not used") == 2
    assert plot_values(db, name, "top_height_m") == {"A": None}
    name = store(db, tmp_path, plots=plots, columns={"top_height_m": "Hdom", "qmd_mm": "Dg"})
    assert [plot_values(db, name, each)["A"] for each in ("top_height_m", "qmd_cm")] == [80, 25]


def test_the_imperial_views_names_are_read_back(db, tmp_path):
    name = store(db, tmp_path, plots="plot,x,y,radius_m,dead_wood_short_tons_ac\nA,0,0,9,1")
    assert plot_values(db, name, "dead_wood_mg_ha")["A"] == pytest.approx(2.2417, rel=1e-4)


def test_an_own_volume_equation_revises_its_campaigns(db, tmp_path):
    db.rows(
        """INSERT INTO silva.allometries (name, quantity, form, coefficients, volume_unit, source)
           VALUES ('tariff', 'volume_m3', 'power_dbh', '{0.5, 2}', 'dm3', 'a test')"""
    )
    name = store(db, tmp_path, plots=PLOTS, trees="plot,dbh\nA,20", volume_equation="tariff")
    before = revision(db, name)
    assert plot_values(db, name, "volume_m3_ha")["A"] == pytest.approx(10)
    db.rows("UPDATE silva.allometries SET correction = 2 WHERE name = 'tariff'")
    assert revision(db, name) > before


def test_dead_wood_is_the_standing_dead_trees_less_their_decay(db, tmp_path):
    trees = (
        "plot,species,dbh,status,DECAYCD\nA,Picea abies,30,live,\nA,Fagus sylvatica,20,dead,3\n"
        "A,,10,dead,\nB,Picea abies,30,live,"
    )
    name = store(db, tmp_path, plots=PLOTS, trees=trees, allometry="forrester2017")
    kg = 0.54 * exp(-1.6594 + 2.3589 * log(20)) + exp(-1.8865 + 2.3034 * log(10))
    assert plot_values(db, name, "dead_wood_mg_ha") == pytest.approx({"A": kg / 20, "B": 0})
    name = store(db, tmp_path, plots=PLOTS, trees="plot,dbh\nA,30", allometry="basuki2009")
    assert plot_values(db, name, "dead_wood_mg_ha") == {"A": None, "B": None}


def test_wood_densities_are_listed_but_never_a_stand_in(db, tmp_path):
    found = of_trees(db, "chave2014", ["Quercus rubra", "Ceiba pentandra"], 30, 20, "agb_kg")
    assert found == pytest.approx([0.0673 * (0.56 * 18_000) ** 0.976, None])
    trees = "plot,species,dbh,h\nA,Quercus rubra,30,20"
    name = store(
        db, tmp_path, plots=PLOTS, trees=trees, allometry="chave2014", wood_density_g_cm3=1
    )
    assert plot_values(db, name, "agb_mg_ha")["A"] == pytest.approx(0.0673 * 18_000**0.976 / 20)


@pytest.mark.parametrize(("allometry", "warned"), [("jenkins2003", True), ("forrester2017", False)])
def test_an_equation_outside_its_region_is_told_and_kept(db, tmp_path, notes, allometry, warned):
    name = store(db, tmp_path, trees="plot,species,dbh\nA,Picea,30", allometry=allometry, **VERCORS)
    told = f"{allometry} is used outside its region"
    kept = [row["message"] for row in db.rows("SELECT message FROM silva.import_warnings")]
    beside = equation_notes(db, name).get("agb_mg_ha", "")
    assert [told in text for text in (notes.text, " ".join(kept), beside)] == [warned] * 3


def test_the_parameter_error_is_that_of_the_fit_in_logarithms(db, tmp_path):
    trees = "plot,dbh,h,agb_kg\nA,20,15,\nA,80,40,\nB,30,20,500"
    name = store(
        db, tmp_path, plots=PLOTS, trees=trees, allometry="chave2014", wood_density_g_cm3=0.6
    )
    size = np.array([0.6 * 400 * 15, 0.6 * 6400 * 40])
    kg = 0.0673 * size**0.976
    slope = 0.002747 * np.average(np.log(size), weights=kg)
    error = sqrt(0.02148**2 + slope**2 - 2 * 0.9645 * 0.02148 * slope) * kg.sum() / (kg.sum() + 500)
    assert dict(of_campaign(db, "_equation_errors", name)) == pytest.approx(
        {"agb_mg_ha": error}, rel=1e-3
    )
    store(db, tmp_path, name, allometry="basuki2009")
    assert not of_campaign(db, "_equation_errors", name)


def test_roots_follow_the_biome(db, tmp_path):
    query = """SELECT silva.root_biomass(200, biome) FROM silva.campaign_biomes
               WHERE campaign = $1::text"""
    finland = store(db, tmp_path, plots="plot,lon,lat,r\nA,25,63,9", crs=None)
    vercors = store(db, tmp_path, **VERCORS)
    chosen = store(db, tmp_path, plots=PLOTS, biome="tropical")
    assert [db.value(query, name) for name in (finland, vercors, chosen)] == pytest.approx(
        [exp(-1.0587 + 0.8836 * log(200) + c) for c in (0.1874, 0.2840, 0)]
    )
