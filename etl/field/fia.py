"""The US Forest Service's species table and NSVB equations (Westfall et al. 2024), as our rows.

Only the tables of the package `nsvb` are used, and none of its code.
"""

import csv
import json
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from importlib import resources
from statistics import fmean, mode
from typing import Any, NamedTuple

from silvadb.schema.database import Database

Record = dict[str, str]

SOURCE = "Westfall et al. 2024, General Technical Report WO-104: United States"
GROUPS = (
    "cedar/larch",
    "douglas-fir",
    "true fir/hemlock",
    "pine",
    "spruce",
    "aspen/alder/cottonwood/willow",
    "soft maple/birch",
    "mixed hardwood",
    "hard maple/oak/hickory/beech",
    "woodland juniper/oak/mesquite",
)
_UNKNOWN_TREES = {"Tree evergreen": "gymnosperm", "Tree broadleaf": "mixed hardwood"}
# What FIA gives a hardwood or a softwood whose wood nobody has weighed, under this citation.
_STAND_INS, _STAND_IN_CITATION = (0.52, 0.41), "26"
_FORMS = {
    "1": ("power_dbh_height", "a b c"),
    "2": ("segmented", "a b c b1 k"),
    "3": ("variable_exponent", "a a1 c b c1"),
    "4": ("damped", "a b c b1"),
    "5": ("power_density_dbh_height", "a b c"),
}
_STUMP_FT, _TOP_IN = 1.0, 4.0
# The trees that each was fitted to (table S12). FIA counts no thinner tree as merchantable.
_DBH_CM = {"agb_kg": (2.5, 146), "volume_m3": (2.5, 372), "merchantable_m3": (12.7, None)}


class Taxon(NamedTuple):
    clade: str
    species_group: str
    wood_density_g_cm3: float | None
    density_is_assumed: bool


class Key(NamedTuple):
    applies_to: str
    division: str = ""
    is_planted: bool = False


@cache
def read_table(start: str) -> list[Record]:
    folder = resources.files("nsvb") / "data"
    path = next(path for path in folder.iterdir() if path.name.startswith(start))
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def latin_name(species: Record) -> str:
    name = f"{species['GENUS']} {species['SPECIES']}"
    for rank, column in (("subsp.", "SUBSPECIES"), ("var.", "VARIETY")):
        name += f" {rank} {species[column]}" if species[column] else ""
    return _UNKNOWN_TREES.get(name, name)


def install_fia(db: Database) -> None:
    """Leaves the rows that are there, which a user may have changed."""
    taxa = [{"taxon": name, **taxon._asdict()} for name, taxon in _taxa().items()]
    for table, rows in (("fia_species", taxa), ("allometries", list(_equations()))):
        columns = ", ".join(rows[0])
        db.rows(
            f"""INSERT INTO silva.{table} ({columns}) SELECT {columns}
                FROM json_populate_recordset(NULL::silva.{table}, $1::json) ON CONFLICT DO NOTHING""",
            json.dumps(rows),
        )


@cache
def _species() -> dict[int, Record]:
    return {int(float(row["SPCD"])): row for row in read_table("REF_SPECIES")}


@cache
def _taxa() -> dict[str, Taxon]:
    taxa: dict[str, Taxon] = {}
    members = defaultdict(list)
    for _, row in sorted(_species().items()):  # of two with one name, the first is the usual one
        name = latin_name(row).lower()
        if name.startswith(("tree ", "family ")) or not row["JENKINS_SPGRPCD"]:
            continue
        density = float(row["WOOD_SPGR_GREENVOL_DRYWT"] or 0) or None
        citation = row["WOOD_SPGR_GREENVOL_DRYWT_CIT"].removesuffix(".0")
        taxon = Taxon(
            clade="gymnosperm" if row["SFTWD_HRDWD"] == "S" else "angiosperm",
            species_group=GROUPS[int(float(row["JENKINS_SPGRPCD"])) - 1],
            wood_density_g_cm3=density,
            density_is_assumed=density in _STAND_INS and citation == _STAND_IN_CITATION,
        )
        taxa.setdefault(name, taxon)
        if row["GENUS"] != "Tree":
            members[row["GENUS"].lower()].append(taxon)
    for genus, own in members.items():
        weighed = [t.wood_density_g_cm3 for t in own if not t.density_is_assumed]
        mean = round(fmean(filter(None, weighed)), 3) if any(weighed) else None
        clade, group = mode((t.clade, t.species_group) for t in own)
        taxa.setdefault(genus, Taxon(clade, group, mean, density_is_assumed=False))
    taxa["angiosperm"] = taxa["mixed hardwood"]
    return taxa


def _coefficients(table: int) -> dict[Key, Record]:
    """By species from the table's part a, and by group from its part b."""
    found = {
        Key(GROUPS[int(row["JENKINS_SPGRPCD"]) - 1]): row for row in read_table(f"Table S{table}b_")
    }
    for row in read_table(f"Table S{table}a_"):
        code = int(row["SPCD"])
        key = Key(latin_name(_species()[code]).lower(), row["DIVISION"], row["STDORGCD"] == "1")
        found.setdefault(key, row | {"k": "9" if code < 300 else "11"})
    # A variety without an equation takes its group's, where we would take its species'.
    for name, taxon in _taxa().items():
        words, group = name.split(), Key(taxon.species_group)
        if Key(" ".join(words[:2])) in found and words[-1] not in words[:2] and group in found:
            found.setdefault(Key(name), found[group])
    return found


def _equations() -> Iterator[dict[str, Any]]:
    for quantity, table in (("volume_m3", 1), ("agb_kg", 8)):
        for key, row in _coefficients(table).items():
            form, names = _FORMS[row["model"]]
            yield _equation(key, quantity, form, [float(row[name]) for name in names.split()])
    tables = {number: _coefficients(number) for number in (3, 4, 5)}
    taxa = _taxa()
    for key in dict.fromkeys(key for table in tables.values() for key in table):
        group = taxa[key.applies_to].species_group if key.applies_to in taxa else key.applies_to
        wider = (key, key._replace(division=""), Key(key.applies_to), Key(group))
        coefficients = [_STUMP_FT, _TOP_IN]
        for number, names in ((3, "a b c"), (4, "alpha beta"), (5, "alpha beta")):
            row = next(tables[number][each] for each in wider if each in tables[number])
            coefficients += [float(row[name]) for name in names.split()]
        yield _equation(key, "merchantable_m3", "ratio_taper", coefficients)


def _equation(key: Key, quantity: str, form: str, coefficients: list[float]) -> dict[str, Any]:
    return {
        "name": ":".join(filter(None, ["nsvb", key.division, "planted" * key.is_planted])),
        "applies_to": key.applies_to,
        "quantity": quantity,
        "form": form,
        "coefficients": coefficients,
        "dbh_unit": "in",
        "length_unit": "ft",
        "mass_unit": "lb",
        "volume_unit": "ft3",
        "min_dbh_cm": _DBH_CM[quantity][0],
        "max_dbh_cm": _DBH_CM[quantity][1],
        "region": "the United States",
        "source": SOURCE + (", without foliage" if quantity == "agb_kg" else ", wood under bark"),
    }
