from math import exp, log, pi

import psycopg
import pytest

from support.field import plot_values, revision, store

PLOT = "plot,x,y,area_m2\nA,0,0,100"


def estimate(db, name, species=None, quantity="agb_kg", dbh_cm=30):
    return db.value(
        """SELECT silva.allometry($1::text, $2::text, dbh_cm => $4::float8, height_m => 20,
               crown_diameter_m => 5, wood_density_g_cm3 => 0.6, quantity => $3::text)""",
        *(name, species, quantity, dbh_cm),
    )


def add(db, name, form, coefficients, **more):
    row = {"name": name, "form": form, "coefficients": coefficients, "source": "a test"} | more
    values = ", ".join(f"'{value}'" for value in row.values())
    db.rows(f"INSERT INTO silva.allometries ({', '.join(row)}) VALUES ({values})")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["basuki2009"], exp(-1.232 + 2.178 * log(30))),
        (["chave2014", "Anything"], 0.0673 * (0.6 * 900 * 20) ** 0.976),
        (["jucker2017", "Fagus sylvatica"], 1.021 * 0.016 * 100**2.013),
        (["jucker2017", "gymnosperm"], 1.021 * 0.109 * 100**1.790),
        (["jucker2017", None, "dbh_cm"], 1.0016 * 0.557 * 100**0.809),
        (["jucker2017"], None),
        (["jenkins2003", "Shorea robusta"], None),
        (["basuki2009", None, "agb_kg", 0], None),
        (["basuki2009", None, "agb_kg", None], None),
    ],
)
def test_the_published_equations(db, arguments, expected):
    assert estimate(db, *arguments) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("names", "a", "b"),
    [
        ("Larix decidua, Thuja plicata, Juniperus virginiana", -2.0336, 2.2592),
        ("Pseudotsuga menziesii var. glauca, Douglas fir", -2.2304, 2.4435),
        ("Abies alba, Tsuga, Taxus baccata", -2.5384, 2.4814),
        ("PINUS  SYLVESTRIS, Pinus_uncinata, Scots pine", -2.5356, 2.4349),
        ("Picea abies (L.) H.Karst., Spruce", -2.0773, 2.3323),
        ("Populus x canadensis, Salix sp., Alnus", -2.2094, 2.3867),
        ("Acer rubrum, Acer pseudoplatanus, Betula pendula", -1.9123, 2.3651),
        ("Fraxinus excelsior, Sorbus aria, Mixed hardwood", -2.4800, 2.4835),
        ("Acer saccharum Marshall, sugar maple, Quercus robur, Fagus, Carya", -2.0127, 2.4342),
        ("Juniperus osteosperma, Quercus gambelii, Prosopis", -0.7152, 1.7029),
    ],
)
def test_jenkins_groups(db, names, a, b):
    for species in names.split(", "):
        assert estimate(db, "jenkins2003", species) == pytest.approx(exp(a + b * log(30))), species


def test_every_built_in_name_leads_to_a_clade_and_every_group_to_an_equation(db):
    assert not db.rows(
        """SELECT taxon FROM silva.taxa
           WHERE NOT EXISTS (SELECT FROM silva.equation('jucker2017', taxon))
              OR species_group IS NOT NULL
                 AND NOT EXISTS (SELECT FROM silva.equation('jenkins2003', taxon))"""
    )


def test_each_form_computes_the_formula_that_it_shows(db):
    coefficients = [0.5, 1.5, 0.7, 0.01, 9]
    a, b, c, d, e = coefficients
    expected = {
        "log_dbh": exp(a + b * log(30)),
        "log_dbh_height": exp(a + b * log(30) + c * log(20)),
        "power_dbh": a * 30**b,
        "power_dbh_height": a * 30**b * 20**c,
        "power_density_dbh2_height": a * (0.6 * 900 * 20) ** b,
        "power_density_dbh": a * 0.6 * 30**b,
        "power_height_crown": a * 100**b,
        "linear_dbh2_height": a + b * 900 * 20,
        "polynomial_dbh": a + b * 30 + c * 900 + d * 27_000,
        "saturating_dbh": exp(a + b * 30 / (30 + c)),
        "form_factor": a * pi / 4 * 900 * 20,
        "power_density_dbh_height": a * 30**b * 20**c * 0.6,
        "segmented": a * e ** (b - d) * 30**d * 20**c,
        "variable_exponent": a * 30 ** (b * (1 - exp(-d * 30)) ** e) * 20**c,
        "damped": a * 30**b * 20**c * exp(-d * 30),
        "laasasenaho": a * 30**b * c**30 * 20**d * 18.7**e,
    }
    found = {}
    forms = db.rows("SELECT * FROM silva.allometry_forms WHERE form NOT LIKE '%taper'")
    for form, count, _ in (row.values() for row in forms):
        add(db, form, form, "{" + ",".join(map(str, coefficients[:count])) + "}")
        found[form] = estimate(db, form)
    assert found == pytest.approx(expected)


def test_own_equations_have_own_units_and_the_narrowest_applies(db):
    add(db, "own", "power_dbh_height", "{2, 2, 1}", dbh_unit="in", length_unit="ft", mass_unit="lb")
    for rank, applies_to in enumerate(["gymnosperm", "Pinus", "Pinus nigra"], 1):
        add(db, "own", "power_dbh", f"{{{rank}, 1}}", applies_to=applies_to)
    assert estimate(db, "own", "Fagus") == pytest.approx(
        2 * (30 / 2.54) ** 2 * 20 / 0.3048 * 0.45359237
    )
    assert [estimate(db, "own", name) for name in ("Abies", "Pinus mugo", "Pinus nigra L.")] == [
        30,
        60,
        90,
    ]


@pytest.mark.parametrize(
    ("form", "coefficients", "more", "told"),
    [
        ("0.1 * dbh_cm ^ 2", "{1}", {}, "no form named"),
        ("power_dbh", "{1}", {}, "takes 2 finite"),
        ("power_dbh", "{1, NaN}", {}, "takes 2 finite"),
        ("power_dbh", "{1, NULL}", {}, "takes 2 finite"),
        ("power_dbh", "{1, 2}", {"quantity": "merchantable_m3"}, "not valid"),
        ("power_dbh", "{1, 2}", {"covariance": "{1, 2}"}, "matrix of 2 by 2"),
        ("power_dbh", "{1, 2}", {"region": "Mars"}, "no region"),
        ("power_dbh", "{1, 2}", {"mass_unit": "stone"}, "unknown"),
        ("power_dbh", "{1, 2}", {"min_dbh_cm": 9, "max_dbh_cm": 5}, "not valid"),
    ],
)
def test_an_equation_that_cannot_be_computed_is_refused(db, form, coefficients, more, told):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match=told):
        add(db, "faulty", form, coefficients, **more)


def test_a_tree_beyond_the_valid_range_gets_its_biomass_with_a_warning(db, tmp_path, notes):
    trees = "plot,species,dbh_cm\nA,Picea,80\nA,Fagus,80"
    name = store(db, tmp_path, plots=PLOT, trees=trees, allometry="jenkins2003")
    kg = exp(-2.0773 + 2.3323 * log(80)) + exp(-2.0127 + 2.4342 * log(80))
    assert plot_values(db, name, "agb_mg_ha")["A"] == pytest.approx(kg / 10)
    assert "beyond its valid range for 1 living tree of 2" in notes.text
    assert "trees.csv, row 3" in notes.text


def test_wood_density_comes_from_the_tree_then_its_taxon_then_the_campaign(db, tmp_path, notes):
    trees = "plot,species,d,h,wood density\nA,Shorea a,30,20,0.4\nA,Shorea b,30,20,\nA,Hopea,30,20,"
    name = store(db, tmp_path, plots=PLOT, trees=trees, allometry="chave2014")
    assert plot_values(db, name, "agb_mg_ha")["A"] is None
    assert "and a wood density (a column, or --wood-density-g-cm3)." in notes.text
    db.rows("UPDATE silva.taxa SET wood_density_g_cm3 = 0.5 WHERE taxon = 'shorea'")
    store(db, tmp_path, name, wood_density_g_cm3=0.7)
    kg = sum(0.0673 * (density * 900 * 20) ** 0.976 for density in (0.4, 0.5, 0.7))
    assert plot_values(db, name, "agb_mg_ha")["A"] == pytest.approx(kg / 10)


def test_a_campaign_is_revised_when_its_own_equations_change(db, tmp_path):
    add(db, "edited", "power_dbh", "{1, 1}")
    name = store(db, tmp_path, plots=PLOT, trees="plot,species,dbh\nA,Xx,30", allometry="edited")
    first = revision(db, name)
    add(db, "edited", "power_dbh", "{2, 1}", applies_to="picea")
    db.rows("UPDATE silva.allometries SET source = 'a book' WHERE name = 'edited'")
    assert revision(db, name) == first
    db.rows("INSERT INTO silva.taxa (taxon, same_as) VALUES ('xx', 'Picea abies')")
    second = revision(db, name)
    assert plot_values(db, name, "agb_mg_ha")["A"] == pytest.approx(6)
    db.rows("UPDATE silva.allometries SET correction = 1.5 WHERE name = 'edited'")
    assert plot_values(db, name, "agb_mg_ha")["A"] == pytest.approx(9)
    assert first < second < revision(db, name)
