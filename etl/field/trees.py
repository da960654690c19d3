"""The tree sheet: a tally by plot, mapped trees, or both."""

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, Mask
from silvadb.analytics.height_curve import FEWEST_HEIGHTS, curve_heights
from silvadb.etl.field.attributes import Attributes, read_attributes
from silvadb.etl.field.page import as_text, folded, rows_where
from silvadb.etl.field.places import Places, read_places
from silvadb.etl.field.remarks import counted, quoted
from silvadb.etl.field.sheet import YES_NO, Sheet

LIVING = {
    **dict.fromkeys(["alive", "live", "living", "l", "a", "vivant", "lebend", "vivo"], True),
    **dict.fromkeys(["dead", "d", "snag", "standingdead", "mort", "tot", "muerto"], False),
}
# Height over diameter, both in metres. A stand's median outside this is a mistaken unit.
SLENDERNESS = (15, 180)


@dataclass(frozen=True)
class Trees:
    sheet: Sheet
    plot_id: list[str | None]
    tree_id: list[str | None]
    places: Places  # the stem or apex, or the crown's outline
    apex_z_m: Floats
    species: list[str | None]
    alive: Mask
    dbh_cm: Floats
    height_m: Floats
    height_filled: Mask
    crown_diameter_m: Floats
    crown_length_m: Floats
    agb_kg: Floats
    wood_density_g_cm3: Floats
    tally: Ints
    stems_ha: Floats
    attributes: list[Attributes]


def read_trees(sheet: Sheet, species_names: dict[str, str]) -> Trees:
    """`species_names` gives the name for each code, in lower case."""
    faults = len(sheet.remarks.faults)
    plot_id = _plot_ids(sheet)
    tree_id = _tree_ids(sheet, plot_id)
    places = read_places(sheet, points=True, required=False)
    if not any(plot_id) and len(sheet.remarks.faults) == faults:
        if not places.is_placed.any():
            raise sheet.lacks("the tree's plot, nor for its position", "plot_id")
        for row in rows_where(~places.is_placed):
            hint = "Give the position, or a column plot_id; otherwise the tree would count nowhere."
            sheet.fault(row, "x", "the tree has neither a plot nor a position", hint)
    species = [species_names.get((name or "").casefold(), name) for name in sheet.texts("species")]
    dbh_cm = sheet.values("dbh_cm" if sheet.has("dbh_cm") else "girth_cm")
    measured_m, length_m = sheet.values("height_m"), sheet.values("crown_length_m")
    for row in rows_where(length_m > measured_m):
        problem = f"the crown is longer than the tree is high ({measured_m[row]:g} m)"
        sheet.fault(row, "crown_length_m", problem, "Correct the crown length or the height.")
    alive = _alive(sheet)
    height_m = measured_m
    if len(sheet.remarks.faults) == faults:
        _warn_of_units(sheet, dbh_cm, measured_m)
        height_m = _fill_heights(sheet, dbh_cm, measured_m, alive, species, plot_id)
    trees = Trees(
        sheet,
        plot_id,
        tree_id,
        places,
        sheet.values("apex_z_m"),
        species,
        alive,
        dbh_cm,
        height_m,
        np.isnan(measured_m) & ~np.isnan(height_m),
        sheet.values("crown_diameter_m"),
        length_m,
        sheet.values("agb_kg"),
        sheet.values("wood_density_g_cm3"),
        _tally(sheet),
        _expansion(sheet),
        read_attributes(sheet),
    )
    if len(sheet.remarks.faults) == faults:
        _refuse_placeholders(trees)
    return trees


def _plot_ids(sheet: Sheet) -> list[str | None]:
    ids = sheet.texts("plot_id", na_is_missing=False)
    if any(ids):
        for row in (row for row, name in enumerate(ids) if name is None):
            hint = "Name the plot in every row (unmerge and fill down), or in none."
            sheet.fault(row, "plot_id", "the plot is missing", hint)
    return ids


def _tree_ids(sheet: Sheet, plot_id: list[str | None]) -> list[str | None]:
    ids = [
        f"{tree}/{stem}" if tree and stem else tree or stem
        for tree, stem in zip(sheet.texts("tree_id"), sheet.texts("stem_id"), strict=True)
    ]
    sheet.refuse_repeats(
        "tree_id",
        [(plot or "", tree) if tree else None for plot, tree in zip(plot_id, ids, strict=True)],
        "Make ids unique within a plot. The stems of a forked tree go in a stem_id column.",
    )
    return ids


def _alive(sheet: Sheet) -> Mask:
    alive = np.ones(len(sheet), bool)
    readings = (
        ("alive", LIVING | YES_NO, "Write yes or no."),
        ("dead", LIVING | {word: not yes for word, yes in YES_NO.items()}, "Write yes or no."),
        # Numbers are not taken here: 1 is live in some inventories and dead in others.
        ("status", LIVING, "Write live or dead, or set the column aside with --column status=."),
    )
    for name, words, hint in readings:
        flags = sheet.flags(name, words, hint)
        alive &= [flag is not False for flag in flags]
        if name == "alive" and True in flags:  # where only the living are ticked, a blank is dead
            for row, text in enumerate(sheet.texts(name)):
                if text is None:
                    sheet.fault(row, name, "it is not said whether the tree lives", hint)
    if not any(sheet.has(name) for name, _, _ in readings):
        _warn_of_unread_deaths(sheet)
    return alive


def _warn_of_unread_deaths(sheet: Sheet) -> None:
    deaths = {word for word, lives in LIVING.items() if not lives and len(word) > 3}
    for at in sheet.unread():
        cells = sheet.cells(at)
        if found := [cell for cell in dict.fromkeys(cells) if folded(as_text(cell)) in deaths]:
            header = sheet.table.header[at]
            sheet.remarks.warnings.append(
                f"{sheet.table.where(cells.index(found[0]))}, column {header} says "
                f"{quoted(found[0])}, but every tree is counted as living. "
                f"To read that column, give --column status={header}."
            )


def _tally(sheet: Sheet) -> Ints:
    tally = np.nan_to_num(sheet.values("tally"), nan=1.0)
    for row in rows_where(tally % 1):
        hint = "A tally is a count. Stems per hectare go in a stems_ha column."
        sheet.fault(row, "tally", f"{tally[row]:g} is not a whole number", hint)
    return tally.astype(np.int64)


def _expansion(sheet: Sheet) -> Floats:
    """A tree's own factor; failing that, the one of the nested plot that the sheet gives it."""
    factor = sheet.values("stems_ha")
    for area in (np.pi * sheet.values("plot_radius_m") ** 2, sheet.values("plot_area_m2")):
        factor = np.where(np.isnan(factor), 1e4 / area, factor)
    return factor


def _fill_heights(
    sheet: Sheet,
    dbh_cm: Floats,
    height_m: Floats,
    alive: Mask,
    species: list[str | None],
    plot_id: list[str | None],
) -> Floats:
    """Dead trees are often broken: they neither shape the curve nor take a height from it."""
    wanting = alive & np.isnan(height_m) & ~np.isnan(dbh_cm)
    if not wanting.any() or np.isnan(height_m).all():
        return height_m
    groups = [
        np.unique([(name or "").casefold() for name in names], return_inverse=True)[1]
        for names in (species, plot_id)
    ]
    curve = curve_heights(np.where(alive, dbh_cm, np.nan), height_m, *groups)
    if np.isnan(curve).all():
        outcome = f"stay without one, since a curve needs {FEWEST_HEIGHTS} measured heights"
    else:
        outcome = "took one from a height-diameter curve (see height_filled)"
    sheet.remarks.notes.append(
        f"{sheet.label}: {counted(wanting.sum(), 'tree')} without a height {outcome}."
    )
    return np.where(wanting, curve.round(2), height_m)


def _warn_of_units(sheet: Sheet, dbh_cm: Floats, height_m: Floats) -> None:
    ratios = (100 * height_m / dbh_cm)[~np.isnan(height_m + dbh_cm)]
    if len(ratios) >= FEWEST_HEIGHTS and not SLENDERNESS[0] < np.median(ratios) < SLENDERNESS[1]:
        sheet.remarks.warnings.append(
            f"{sheet.label}: the usual tree is {np.median(ratios):.0f} times as high as it is "
            "thick, where 40 to 120 is normal. Check --dbh-unit and --height-unit."
        )


def _refuse_placeholders(trees: Trees) -> None:
    """A row that only names an empty plot would count as one stem in it."""
    sizes = (trees.dbh_cm, trees.height_m, trees.crown_diameter_m, trees.agb_kg, trees.apex_z_m)
    bare = np.isnan(sizes).all(axis=0) & ~trees.places.is_placed & trees.alive
    if bare.all() and not any(trees.species) and not trees.sheet.has("tally"):
        raise trees.sheet.lacks("the tree's diameter, height or species", "dbh_cm")
    typed = trees.sheet.texts("species")  # --species can give a name to an empty cell
    for row in rows_where(bare):
        if not typed[row] and not (bare.all() and trees.sheet.has("tally")):
            trees.sheet.fault(
                row,
                "dbh_cm",
                "the row has no species, size or position of a tree",
                "Remove such rows. A plot without trees takes yes in the plot sheet's measured "
                "column.",
            )
