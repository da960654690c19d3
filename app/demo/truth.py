"""The demo's estimates beside what the simulated forest really holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from silvadb.analytics.simulation.forest import Forest, Stand
from silvadb.etl.export.units import UnitSystem
from silvadb.schema.database import Database

ALLOMETRY = "forrester2017"
ESTIMATES = "SELECT * FROM silva_bi.stands WHERE survey = $1::text"
# Two tables: each target, the heading of its true value, and its decimals.
STOCK = (
    ("volume_m3_ha", "true_volume", None),
    ("stems_ha", "true_stems", None),
    ("basal_area_m2_ha", "true_basal_area", 1),
    ("agb_mg_ha", "true_agb", None),
)
SIZES = (
    ("qmd_cm", "true_qmd", 1),
    ("lorey_height_m", "true_lorey", 1),
    ("top_height_m", "true_top", 1),
)
TOP_STEMS_HA = 100

Table = list[dict[str, Any]]


def beside_truth(db: Database, survey: str, forest: Forest, system: str) -> tuple[Table, Table]:
    units, found = UnitSystem(db, system), {r["stand_id"]: r for r in db.rows(ESTIMATES, survey)}
    tables: tuple[Table, Table] = [], []
    for stand in forest.stands:
        truth = true_values(db, stand)
        for table, columns in zip(tables, (STOCK, SIZES), strict=True):
            table.append({"stand_id": stand.stand_id})
            for target, heading, decimals in columns:
                shown = units.of(target)
                for name, values in ((shown.name, found[stand.stand_id]), (heading, truth)):
                    table[-1][name] = round(values[target] * shown.factor, decimals)
    return tables


def true_values(db: Database, stand: Stand) -> dict[str, float]:
    """Of every tree in the stand. Biomass and volume are by the equations of the plots' trees."""
    trees = stand.trees
    sums = db.rows(
        """SELECT sum(silva.allometry($1::text, species, d)) / 1000 AS mg,
                  sum(silva.allometry('form_factor', species, d, h, quantity => 'volume_m3')) AS m3
           FROM unnest($2::text[], $3::float8[], $4::float8[]) tree (species, d, h)""",
        ALLOMETRY,
        *(column.tolist() for column in (trees.species, trees.dbh_cm, trees.height_m)),
    )[0]
    thickest = np.argsort(-trees.dbh_cm)[: round(TOP_STEMS_HA * stand.area_ha)]
    return {
        "volume_m3_ha": sums["m3"] / stand.area_ha,
        "stems_ha": stand.stems_ha,
        "basal_area_m2_ha": stand.basal_area_m2_ha,
        "agb_mg_ha": sums["mg"] / stand.area_ha,
        "qmd_cm": float(np.sqrt(np.mean(trees.dbh_cm**2))),
        "lorey_height_m": float(np.average(trees.height_m, weights=trees.basal_area_m2)),
        "top_height_m": float(trees.height_m[thickest].mean()),
    }
