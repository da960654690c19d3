"""Checks a campaign as a whole, once the new sheets lie beside those that it already had."""

import difflib
from collections import defaultdict

from silvadb.etl.field.keys import loosely
from silvadb.etl.field.reading import FieldData
from silvadb.etl.field.remarks import Remarks, counted, quoted, some
from silvadb.etl.field.species_codes import lists_of, spelled_out
from silvadb.schema.campaigns import Campaign
from silvadb.schema.database import Database, Row


def find_faults(db: Database, campaign: Campaign, data: FieldData, remarks: Remarks) -> None:
    _match_plots(db, campaign, data, remarks)
    _check_species(db, campaign, data, remarks)
    remarks.stop_on_faults()


def tree_place(data: FieldData, tree: Row, *columns: str) -> str:
    if data.trees:
        return data.trees.sheet.where(tree["tree_no"] - 1, *columns)
    return f"tree {quoted(tree['tree_id'] or tree['tree_no'])} of an earlier import"


def _match_plots(db: Database, campaign: Campaign, data: FieldData, remarks: Remarks) -> None:
    """A spreadsheet makes 7 of 007, and typists change case: where only one plot fits, it is it."""
    query = "SELECT plot_id FROM silva.plots WHERE campaign_id = $1::int ORDER BY 1"
    plots = [row["plot_id"] for row in db.rows(query, campaign.campaign_id)]
    alike = defaultdict(list)
    for plot in plots:
        alike[loosely(plot)].append(plot)
    unknown = db.rows(
        """SELECT plot_id, min(tree_no) AS tree_no, count(*) AS trees,
                  (array_agg(tree_id ORDER BY tree_no))[1] AS tree_id
           FROM silva.field_trees t WHERE campaign_id = $1::int AND plot_id IS NOT NULL
             AND plot_id NOT IN (SELECT plot_id FROM silva.plots WHERE campaign_id = $1)
           GROUP BY plot_id ORDER BY 2""",
        campaign.campaign_id,
    )
    renamed = []
    for tree in unknown if plots else []:
        fitting = alike[loosely(tree["plot_id"])]
        if len(fitting) == 1 and _rename(db, campaign, tree["plot_id"], fitting[0]):
            renamed.append(f"{quoted(tree['plot_id'])} as {quoted(fitting[0])}")
            continue
        remarks.fault(
            f"{tree_place(data, tree, 'plot_id')}: unknown plot {quoted(tree['plot_id'])} "
            f"({counted(tree['trees'], 'tree')}){_suggestion(tree['plot_id'], plots, remarks)}.",
            "Correct the id, or add the plot to the plot sheet. To replace both sheets at once, "
            "use `silva import all`.",
        )
    if renamed:
        remarks.notes.append(f"Read the trees' plot {some(renamed, 3)}.")
    if plots:
        _match_empty_plots(db, campaign, alike, remarks)


def _match_empty_plots(
    db: Database, campaign: Campaign, alike: dict[str, list[str]], remarks: Remarks
) -> None:
    query = "SELECT empty_plots FROM silva.campaigns WHERE campaign_id = $1::int"
    typed = db.value(query, campaign.campaign_id) or []
    fitting = [[name] if name in alike[loosely(name)] else alike[loosely(name)] for name in typed]
    if unknown := [name for name, plots in zip(typed, fitting, strict=True) if len(plots) != 1]:
        remarks.warnings.append(
            f"The tree sheet lists as empty some plots that the plot sheet lacks: {some(unknown)}."
        )
    if typed:
        db.rows(
            "UPDATE silva.campaigns SET empty_plots = $2::text[] WHERE campaign_id = $1::int",
            campaign.campaign_id,
            sorted(
                {
                    plots[0] if len(plots) == 1 else name
                    for name, plots in zip(typed, fitting, strict=True)
                }
            ),
        )


def _rename(db: Database, campaign: Campaign, typed: str, plot_id: str) -> bool:
    """Refuses where that would put two trees of one id in the plot."""
    return bool(
        db.rows(
            """UPDATE silva.field_trees SET plot_id = $3::text
               WHERE campaign_id = $1::int AND plot_id = $2::text AND NOT EXISTS (
                   SELECT FROM silva.field_trees WHERE campaign_id = $1 AND plot_id IN ($2, $3)
                   GROUP BY tree_id HAVING count(tree_id) > 1)
               RETURNING tree_no""",
            campaign.campaign_id,
            typed,
            plot_id,
        )
    )


def _suggestion(typed: str, names: list[str], remarks: Remarks) -> str:
    close = len(remarks.faults) < 50 and difflib.get_close_matches(typed[:100], names, 1, 0.8)
    return f"; the nearest is {quoted(close[0])}" if close else ""


def _check_species(db: Database, campaign: Campaign, data: FieldData, remarks: Remarks) -> None:
    """A species matters only where the allometry needs it for a living tree's biomass."""
    if not campaign.allometry:
        return
    unknown = db.rows(
        """SELECT * FROM (
               SELECT species, min(tree_no) AS tree_no, count(*) AS trees,
                      (array_agg(tree_id ORDER BY tree_no))[1] AS tree_id
               FROM silva.field_trees
               WHERE campaign_id = $1::int AND alive AND agb_kg IS NULL AND species IS NOT NULL
               GROUP BY species) listed
           WHERE NOT EXISTS (SELECT FROM silva.equation($2::text, species)) ORDER BY tree_no""",
        campaign.campaign_id,
        campaign.allometry,
    )
    code_lists = lists_of([tree["species"] for tree in unknown]) if unknown else []
    if _spell_out(db, campaign, [tree["species"] for tree in unknown], code_lists, remarks):
        return
    hint = f"Say --species-codes {' or '.join(code_lists)}, if the codes are of that list. " * bool(
        code_lists
    )
    taxa = [row["taxon"] for row in db.rows("SELECT taxon FROM silva.taxa")] if unknown else []
    for tree in unknown:
        genus = (tree["species"].lower().split() or [""])[0]
        remarks.fault(
            f"{tree_place(data, tree, 'species')}: unknown species {quoted(tree['species'])} "
            f"({counted(tree['trees'], 'tree')}), for which {campaign.allometry} has no equation"
            f"{'' if genus in taxa else _suggestion(genus, taxa, remarks)}.",
            f"{hint}Give its Latin name or its group, as in --species 'BEPE=Betula pendula' or "
            "--species 'ND=mixed hardwood', or add it to silva.taxa.",
        )


def _spell_out(
    db: Database, campaign: Campaign, codes: list[str], code_lists: list[str], remarks: Remarks
) -> bool:
    """Where the lists that hold every code agree. Numbers are too often a crew's own."""
    readings = {tuple(spelled_out(name, code) for code in codes) for name in code_lists}
    if len(readings) != 1 or any(code[0].isdigit() for code in codes):
        return False
    names = list(readings.pop())
    query = """SELECT every(EXISTS (SELECT FROM silva.equation($1::text, name)))
               FROM unnest($2::text[]) name"""
    if not db.value(query, campaign.allometry, names):
        return False
    db.rows(
        """UPDATE silva.field_trees SET species = name
           FROM unnest($2::text[], $3::text[]) listed (code, name)
           WHERE campaign_id = $1::int AND species = code""",
        campaign.campaign_id,
        codes,
        names,
    )
    pairs = some((f"{code} as {name}" for code, name in zip(codes, names, strict=True)), 20)
    remarks.warnings.append(
        f"The species codes all fit the list {code_lists[0]}, and are read by it: {pairs}. Confirm it "
        f"with --species-codes {code_lists[0]}, or correct a code with --species CODE=NAME."
    )
    return True
